"""Make `qiime2` and all below it another name for `rachis`, as current distributions do."""

import sys
from importlib import import_module
from importlib.abc import Loader, MetaPathFinder
from importlib.machinery import ModuleSpec


class Alias(MetaPathFinder, Loader):
    def find_spec(self, name, path=None, target=None):
        return ModuleSpec(name, self) if name.startswith("qiime2.") else None

    def exec_module(self, module):
        sys.modules[module.__name__] = import_module(module.__name__.replace("qiime2", "rachis", 1))


sys.meta_path.insert(0, Alias())
sys.modules["qiime2"] = import_module("rachis")
