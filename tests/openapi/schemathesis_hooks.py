"""The one exception that schemathesis.toml cannot state."""

import schemathesis


def is_short_bcs_batch(body):
    """Tells whether the body is a BCS list of byte strings whose lengths each fit in one byte."""
    end = 1
    for _ in range(body[0]):
        if end >= len(body):
            return False
        end += 1 + body[end]
    return end == len(body)


@schemathesis.hook
def filter_failure(context, failure, case, response):
    """Version 0.1.0 took a BCS batch under any content type, so random bytes that form one are rightly accepted."""
    is_accepted_batch = case.path == "/v1/txs" and response.status_code in (200, 202)
    is_bcs = isinstance(case.body, bytes) and case.body and is_short_bcs_batch(case.body)
    return not (is_accepted_batch and is_bcs and type(failure).__name__ == "AcceptedNegativeData")
