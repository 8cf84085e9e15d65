channels:
  - https://packages.qiime2.org/qiime2/2025.10/amplicon/released
  - conda-forge
  - bioconda
dependencies:
  - qiime2-amplicon
  - pip
  - pip:
      # pip runs in this file's folder, so this is the clone, with its own requirements.
      - ..
