"""The `flow` section of params.yaml. It steers how the graph is run, and never what a stage writes."""

from pydantic import Field

from pulsetrace.settings import Section


class FlowSettings(Section):
    dask_address: str | None = Field(default=None, pattern=r"^(tcp|tls)://\S+:\d+$")
    download_retries: int = Field(default=2, ge=0, le=10)
    retry_delay_s: float = Field(default=5, ge=0, le=600)
    watch_metric: str | None = Field(default=None, min_length=1)
    tolerance: float = Field(default=0.02, ge=0)
