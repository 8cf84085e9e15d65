"""The plugin as q2galaxy loads it. Only that module's name matters, so it need not be installed."""

import subprocess
import sys

PROGRAM = """
import sys, types
sys.modules["q2galaxy"] = types.ModuleType("q2galaxy")
import qiime2
from qiime2.sdk import PluginManager, usage
from q2_dmanova import demo

actions = PluginManager().get_plugin(id="dmanova").actions
for action in actions.values():
    signature = action.signature
    assert not signature.outputs.keys() & {*signature.inputs, *signature.parameters}, action.id
for example in actions["drivers_table"].examples.values():
    example(usage.ExecutionUsage())

frame = qiime2.Metadata.load(str(demo.METADATA)).to_dataframe().replace("Male", "Mâle")
matrix = qiime2.Artifact.import_data("DistanceMatrix", str(demo.BRAY_CURTIS))
actions["dmanova_table"](matrix, qiime2.Metadata(frame), "age", where="sex != 'MXle'")
"""


def test_outputs_hide_no_input_and_changed_text_is_refused():
    done = subprocess.run(
        [sys.executable, "-c", PROGRAM], capture_output=True, text=True, check=False
    )
    assert "DmanovaError: Galaxy has changed 'where': 'Mâle' arrives as 'MXle'" in done.stderr
