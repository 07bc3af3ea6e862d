"""Sends, follows and fetches a proof through a client that was generated from the OpenAPI document.

Usage: use_generated_client.py URL TOKEN. It prints the proof in the form that `sheaf verify-tx --file` reads.
"""

import base64
import hashlib
import io
import json
import sys

from sheaf_client import AuthenticatedClient
from sheaf_client.api.log import find_transaction, read_log, slot
from sheaf_client.api.node import status
from sheaf_client.api.proofs import epoch_proof, latest_checkpoint, transaction_proof
from sheaf_client.api.transactions import submit, submit_batch
from sheaf_client.api.validators import charter, validators
from sheaf_client.models import Checkpoint, ErrorBody, JsonBatch, LogEntry
from sheaf_client.types import File

url, token = sys.argv[1:]
client = AuthenticatedClient(url, token=token, httpx_args={"trust_env": False})
sent = [b"one=1", b"two=2", b"three=\xff"]

first = submit.sync(client=client, body=File(io.BytesIO(sent[0])), wait="commit")
assert (first.hash_, first.index) == (hashlib.sha256(sent[0]).hexdigest(), 0), first

# The generator has no reader for server-sent events, so its session carries them and its model reads each.
with client.get_httpx_client().stream("GET", "/v1/stream", params={"from": 0}, timeout=90) as stream:
    batch = JsonBatch(txs=[base64.b64encode(tx).decode() for tx in sent[1:]])
    hashes = submit_batch.sync(client=client, body=batch).hashes
    events = (line.removeprefix("data:") for line in stream.iter_lines() if line.startswith("data:"))
    followed = [LogEntry.from_dict(json.loads(next(events))) for _ in sent]
assert [base64.b64decode(entry.tx) for entry in followed] == sent
assert [entry.hash_ for entry in followed[1:]] == hashes
assert read_log.sync(client=client, from_=1, results=True).entries == followed[1:]

found = find_transaction.sync(hashes[1], client=client)
assert slot.sync(found.slot, client=client).entries[0].validator == "solo"
absent = find_transaction.sync("0" * 64, client=client)
assert isinstance(absent, ErrorBody) and absent.error.code == "not_found"
assert status.sync(client=client).log_size == 3
assert validators.sync(client=client).validators[0].connected
assert charter.sync(client=client).current.parameters.delta == "250ms"

proof = transaction_proof.sync(hashes[1], client=client)
assert isinstance(proof.checkpoint.checkpoint, Checkpoint) and proof.index == 2
assert latest_checkpoint.sync(client=client).log_size == 3
epochs = epoch_proof.sync(client=client, from_=0)
print(json.dumps({"version": 1, "epochs": epochs.to_dict(), "transaction": proof.to_dict()}))
