"""All that needs QIIME itself, apart from `plugin_setup`."""
