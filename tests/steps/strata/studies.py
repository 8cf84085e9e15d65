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


def crossed(seed, sites, dates, drift=0.0):
    """Sites on a map, most of which were sampled at each date. Likeness fades if they `drift`."""
    rng = np.random.default_rng(seed)
    site, date = np.divmod(np.arange(sites * dates), dates)
    east, north = rng.random((2, sites))[:, site]
    gaps = (
        np.hypot(east[:, None] - east, north[:, None] - north) / 0.4 + abs(date[:, None] - date) / 6
    )
    smooth = np.linalg.cholesky(np.exp(-gaps)) @ rng.normal(size=(len(site), 6))
    points = rng.normal(size=(sites, 6))[site] + 0.7 * rng.normal(size=(dates, 6))[date] * (
        not drift
    )
    distances, metadata = studies.euclidean(
        points + drift * smooth + rng.normal(size=points.shape),
        site=studies.scrambled(site, seed),
        date=date,
        east=east,
        north=north,
        arm=np.array(["x", "y"])[site % 2],
        warmth=rng.normal(size=dates)[date] + 0.5 * rng.normal(size=len(site)),
        kind=rng.integers(3, size=len(site)),
        noise=rng.normal(size=len(site)),
    )
    kept = rng.permutation(len(site))[0 if drift or min(sites, dates) == 1 else len(site) // 10 :]
    return distances.iloc[kept, kept], metadata.iloc[kept]
