package:
  name: q2-dmanova
  version: "0.4.0"

source:
  path: ..

build:
  noarch: python
  script: python -m pip install . --no-deps --no-build-isolation
  entry_points:
    - q2-dmanova = q2_dmanova.cli:main

requirements:
  host:
    - python >=3.10
    - pip
    - setuptools >=64
  run:
    - python >=3.10
    - biom-format >=2.1.12
    - click >=8.0.1
    - decorator >=4.3
    - h5py >=3.0
    - jinja2 >=3.0
    - matplotlib-base >=3.6
    - numpy >=1.23
    - openpyxl >=3.0.7
    - pandas >=1.5
    - patsy >=0.5.3
    - pillow >=8
    - psutil >=5.6
    - pyarrow >=10
    - scikit-bio >=0.5.8
    - scipy >=1.9
    - threadpoolctl >=3.1
    - tqdm >=4.60
  # The command needs no QIIME. Beside one, the package is also its plugin.
  run_constrained:
    - qiime2 >=2022.11
    - q2-types >=2022.11

test:
  imports:
    - q2_dmanova
  requires:
    - pip
  commands:
    - pip check
    - q2-dmanova demo
    - q2-dmanova galaxy-tools tools

about:
  license: BSD-3-Clause
  license_file: LICENSE
  summary: Which variables explain a distance matrix, without waiting for permutations.
