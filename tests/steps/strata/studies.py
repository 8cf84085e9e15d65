import numpy as np

from tests import studies


def followed(seed, subjects, visits=None, drift=0.0, effect=0.0, apart=1.0):
    """Subjects in two arms, each with its own mean, and with its own trend if they `drift`."""
    rng = np.random.default_rng(seed)
    counts = np.full(subjects, visits) if visits else 2 + np.arange(subjects) % 4
    subject = np.repeat(np.arange(subjects), counts)
    day = np.concatenate([np.arange(count) for count in counts]).astype(float)
    means, trends = rng.normal(size=(2, subjects, 6))[:, subject]
    points = apart * means + (drift * trends + effect) * day[:, None]
    study = studies.euclidean(
        points + rng.normal(size=points.shape),
        subject=studies.scrambled(subject, seed),
        cage=studies.scrambled(subject // 2, seed),
        day=day,
        arm=np.array(["x", "y"])[subject % 2],
        age=rng.normal(size=subjects)[subject] + 0.2 * day,
        noise=rng.normal(size=len(day)),
    )
    return studies.shuffled(study, seed)


def batches(seed, count, size=60, effect=0.0):
    """Independent samples in runs, each run with an offset."""
    rng, run = np.random.default_rng(seed), np.arange(size) % count
    case = rng.permutation(size) < 0.4 * size
    points = rng.normal(size=(size, 6)) + rng.normal(size=(count, 6))[run] + effect * case[:, None]
    columns = {"run": studies.scrambled(run, seed), "case": case, "noise": rng.normal(size=size)}
    return studies.shuffled(studies.euclidean(points, **columns), seed)
