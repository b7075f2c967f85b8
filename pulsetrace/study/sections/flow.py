"""The `flow` section of params.yaml. It controls how the graph is run, and never what a stage writes."""

import re

from pydantic import Field, field_validator

from pulsetrace.settings import Section

#: How Prefect names a saved block: its type, a slash and its own name.
_BLOCK_NAME = r"[a-z0-9-]+/[a-z0-9-]+"


class FlowSettings(Section):
    dask_address: str | None = Field(default=None, pattern=r"^(tcp|tls)://\S+:\d+$")
    download_retries: int = Field(default=2, ge=0, le=10)
    retry_delay_s: float = Field(default=5, ge=0, le=600)
    watch_metric: str | None = Field(default=None, min_length=1)
    tolerance: float = Field(default=0.02, ge=0)
    notify: str | None = None

    @field_validator("notify", mode="before")
    @classmethod
    def _names_a_block(cls, value: object) -> object:
        # The message does not repeat the value, which may be a webhook's secret address.
        if value is not None and not (isinstance(value, str) and re.fullmatch(_BLOCK_NAME, value)):
            raise ValueError(
                "give the name of a Prefect notification block, such as slack-webhook/ward, or null. "
                "The address belongs in the block, and never in this file."
            )
        return value
