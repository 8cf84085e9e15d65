"""Made-up studies whose IDs, rows, columns and labels all come in no order."""

from dataclasses import dataclass, replace

import numpy as np
import pandas as pd

import q2_dmanova
from q2_dmanova import simulate
from q2_dmanova.actions import ACTIONS

DESIGNS = {
    # subjects, visits, the share of samples that is kept, strata, formula
    "independent": (27, 1, 1, (), "arm + age"),
    "one sample each": (27, 1, 1, ("subject",), "arm + age"),
    "few came back": (27, 2, 0.65, ("subject",), "visit + age"),
    "a small trial": (9, 3, 1, ("subject",), "arm * visit"),
    "a trial with dropout": (24, 3, 0.8, ("subject",), "arm + visit + age"),
    "cages": (18, 2, 0.95, ("cage", "subject"), "arm + visit"),
    "sites by dates": (9, 5, 0.9, ("subject", "visit"), "arm + age"),
    "near in age": (12, 2, 1, ("subject",), "arm + visit"),
    "batches": (45, 1, 1, ("run",), "arm + age"),
}
_KEYS = (
    *("term", "part", "within", "group", "group-1", "group-2", "feature", "hypothesis", "level"),
    *("sample-id", "comparison", "matrix", "source", "column", "metric", "ordination", "name"),
)


@dataclass(frozen=True)
class Study:
    counts: pd.DataFrame
    sheet: pd.DataFrame
    options: dict
    scale: float = 1.0

    @property
    def distances(self):
        return self.scale * simulate.bray_curtis(self.counts.div(self.counts.sum(axis=1), axis=0))

    def asking(self, **options):
        return replace(self, options=self.options | options)

    def keep(self, rows):
        return replace(self, counts=self.counts.loc[rows[rows].index], sheet=self.sheet[rows])

    def values(self, action):
        """The parameters that this action takes."""
        usual = {"columns": ["arm", "age"], "bootstraps": 0, "powers": [0.5, 1], "pairwise": True}
        usual |= {"metrics": ["braycurtis", "hellinger"]}
        values = usual | self.options | ({"formula": "arm + age"} if action == "frm" else {})
        return {name: values[name] for name in ACTIONS[action].parameter_names if name in values}

    def data(self, action):
        return self.counts if ACTIONS[action].input.kind == "features" else self.distances

    def run(self, action):
        return getattr(q2_dmanova, action)(self.data(action), self.sheet, **self.values(action))


def names(rng, values, prefix):
    """Random names for the same groups."""
    codes, kinds = pd.factorize(np.asarray(values))
    return [f"{prefix}{each}" for each in 100 + rng.choice(900, len(kinds), replace=False)[codes]]


def untidy(design, rng):
    subjects, visits, kept, strata, formula = DESIGNS[design]
    subject, visit = np.divmod(np.arange(subjects * visits), visits)
    codes = {"subject": subject, "visit": visit, "arm": subject % 3, "cage": subject % 9}
    codes["run"] = rng.permutation(len(subject)) % 9
    logs = rng.normal(size=8) + rng.normal(0, 0.6, (len(subject), 8))
    for each in codes.values():
        logs += rng.normal(0, 0.3, (each.max() + 1, 8))[each]
    ids = pd.Index(names(rng, range(len(subject)), "s"), name="id")
    sheet = pd.DataFrame({name: names(rng, each, name[0]) for name, each in codes.items()}, ids)
    sheet["age"] = rng.normal(40, 9, subjects)[subject] + 2 * visit
    counts = [rng.multinomial(3000, row / row.sum()) for row in np.exp(logs)]
    counts = pd.DataFrame(counts, ids, names(rng, range(8), "f"))
    counts, sheet = (each.iloc[rng.permutation(len(ids))] for each in (counts, sheet))
    study = Study(counts, sheet, {"formula": formula, "strata": list(strata)})
    study = study.asking(nearby=["age"]) if design == "near in age" else study
    return study.keep(pd.Series(rng.permutation(len(ids)) < kept * len(ids), sheet.index))


def files(study, action, folder):
    study.data(action).to_csv(folder / "data.tsv", sep="\t", index_label="")
    study.sheet.to_csv(folder / "sheet.tsv", sep="\t")
    return folder / "data.tsv", folder / "sheet.tsv"


def numbers(table, renamed=None):
    """A table's numbers, keyed and sorted by what each row is about."""
    table = table.reset_index()
    keys = table[[key for key in _KEYS if key in table]].astype(str)
    keys = keys.replace(renamed, regex=True) if renamed else keys
    if "group-1" in keys:
        turned = keys["group-1"] > keys["group-2"]
        if "comparison" in keys:
            turned &= keys["comparison"] == "spread"
        keys[["group-1", "group-2"]] = np.sort(keys[["group-1", "group-2"]], axis=1)
        ratios = table.filter(regex="ratio")
        table[ratios.columns] = np.where(turned.to_numpy()[:, None], 1 / ratios, ratios)
        if "ratio-low" in table:
            table[["ratio-low", "ratio-high"]] = np.sort(table[["ratio-low", "ratio-high"]], axis=1)
    table.index = pd.MultiIndex.from_frame(keys)
    return table.select_dtypes("number").astype(float).sort_index(kind="stable")


def assert_same(one, other, renamed=None, drawn=False, but=()):
    """Compare every number of every table. If `drawn`, p-values may rest on other random draws."""
    assert one.keys() - set(but) == other.keys() - set(but)
    for stem in one.keys() - set(but):
        first, second = numbers(one[stem]), numbers(other[stem], renamed)
        assert list(first.index) == list(second.index), stem
        for name in first:
            a, b = first[name].to_numpy(), second[name].to_numpy()
            sampled = drawn and name.removeprefix("log10-").startswith(("p-value", "q-value"))
            if not sampled:
                np.testing.assert_allclose(a, b, 1e-6, 1e-9, err_msg=f"{stem}: {name}")
            elif name == "log10-p-value":
                np.testing.assert_allclose(a, b, 0.1, 0.15, err_msg=f"{stem}: {name}")
