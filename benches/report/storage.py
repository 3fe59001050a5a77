"""The machine-readable file: every sample, with the figures derived from them."""

import json
import math

from .results import Results, Row


def _subject(row: Row, name: str) -> dict[str, object]:
    ratio = row.ratio(name)
    return {
        "rounds": row.samples[name],
        "median": row.median(name),
        "spread": row.spread(name),
        # JSON has no infinity.
        "penstock_ratio": None if ratio == math.inf else ratio,
    }


def to_json(results: Results) -> str:
    rows = [
        {
            "program": row.program,
            "name": row.name,
            "unit": row.unit,
            "better": row.better,
            "subjects": {name: _subject(row, name) for name in row.subjects()},
        }
        for row in results.rows.values()
    ]
    document = {
        "machine": results.machine,
        "skipped": results.skipped,
        "failed": results.failed,
        "rows": rows,
    }
    return json.dumps(document, indent=1, allow_nan=False) + "\n"


def from_json(text: str) -> Results:
    document = json.loads(text)
    results = Results(document["machine"], {}, document["skipped"], document["failed"])
    for saved in document["rows"]:
        row = Row(saved["program"], saved["name"], saved["unit"], saved["better"])
        for name, subject in saved["subjects"].items():
            row.samples[name] = {
                int(n): value for n, value in subject["rounds"].items()
            }
        results.rows[row.program, row.name] = row
    return results
