"""Run one condition on one table. This is a program of its own, so that it can be stopped.

SQLite looks at its limits only between steps, and one step of LIKE can take minutes. The request
comes as JSON on standard input, and the answer leaves the same way.
"""

from __future__ import annotations

import json
import signal
import sqlite3
import sys
from typing import Any

_STEPS_AT_ONCE = 1000
_FUNCTIONS = frozenset(
    """abs acos acosh asin asinh atan atan2 atanh avg ceil ceiling char coalesce concat concat_ws
    cos cosh count cume_dist date datetime degrees dense_rank exp first_value floor format glob
    group_concat hex if ifnull iif instr json_array_length json_extract json_type json_valid
    julianday lag last_value lead length like likelihood likely ln log log10 log2 lower ltrim max
    min mod nth_value ntile nullif octet_length percent_rank pi pow power printf quote radians rank
    replace round row_number rtrim sign sin sinh soundex sqrt strftime string_agg substr substring
    sum tan tanh time timediff total trim trunc typeof unhex unicode unixepoch unlikely upper
    """.split()  # noqa: SIM905
)
"""Those that reach nothing outside the table, and give the same answer each time."""


def select(request: dict[str, Any]) -> dict[str, Any]:
    table, refused = request["table"], []

    def authorize(action: int, first: str | None, second: str | None, *_: object) -> int:
        if action == sqlite3.SQLITE_FUNCTION and str(second).lower() not in _FUNCTIONS:
            refused.append(second)
            return sqlite3.SQLITE_DENY
        reads = action == sqlite3.SQLITE_READ and first == "metadata"
        allowed = reads or action in (sqlite3.SQLITE_SELECT, sqlite3.SQLITE_FUNCTION)
        return sqlite3.SQLITE_OK if allowed else sqlite3.SQLITE_DENY

    names = ['"' + name.replace('"', '""') + '"' for name in table]
    kinds = ["TEXT" if any(isinstance(c, str) for c in own) else "REAL" for own in table.values()]
    steps = iter(range(0, request["steps"], _STEPS_AT_ONCE))
    database = sqlite3.connect(":memory:")
    try:
        database.execute("PRAGMA temp_store = MEMORY")
        database.execute(f"CREATE TABLE metadata ({', '.join(map('{} {}'.format, names, kinds))})")
        rows = zip(*table.values(), strict=True)
        database.executemany(f"INSERT INTO metadata VALUES ({', '.join('?' * len(names))})", rows)
        pages, size = (
            database.execute(f"PRAGMA page_{of}").fetchone()[0] for of in ("count", "size")
        )
        database.execute(f"PRAGMA hard_heap_limit = {2 * pages * size + request['bytes']}")
        database.set_authorizer(authorize)
        database.set_progress_handler(lambda: next(steps, None) is None, _STEPS_AT_ONCE)
        query = f"SELECT {names[0]} FROM metadata WHERE {request['condition']}\nGROUP BY {names[0]}"
        return {"ids": [row[0] for row in database.execute(query) if isinstance(row[0], str)]}
    except MemoryError:
        return {"error": "interrupted"}
    except (sqlite3.Error, sqlite3.Warning, ValueError) as error:
        return {"error": str(error), "functions": refused}


if __name__ == "__main__":
    asked = json.load(sys.stdin)
    if hasattr(signal, "alarm"):  # in case the caller is killed first
        signal.alarm(int(asked["seconds"]) + 5)
    json.dump(select(asked), sys.stdout)
