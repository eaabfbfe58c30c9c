#!/usr/bin/python3
"""Threads that build records, pass them through JSON and index them."""
import json
import sys
import zlib
from collections import defaultdict
from concurrent.futures import ThreadPoolExecutor


def index_batch(batch: int) -> int:
    records = [
        {"id": n, "path": f"/shelf/{n * batch % 97}/{n}", "tags": [f"t{n % k}" for k in (3, 7, 31)]}
        for n in range(2000)
    ]
    index = defaultdict(list)
    for record in json.loads(json.dumps(records)):
        for word in record["path"].split("/") + record["tags"]:
            index[word].append(record["id"])
    return zlib.crc32(repr(sorted(index.items())).encode())


with ThreadPoolExecutor(3) as pool:
    print(*pool.map(index_batch, range(4 * int(sys.argv[1]))))
