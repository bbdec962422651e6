"""The columns of NVIDIA's tools, and the field of DCGM that each one is."""

import re
from collections.abc import Iterable, Mapping
from typing import NamedTuple


class Field(NamedTuple):
    name: str
    factor: float = 1
    """From the column's unit to the field's."""
    is_bit: bool = False
    """The column is one flag of the field, whose value is the sum of the flags' factors."""


class Tool(NamedTuple):
    name: str
    fields: Mapping[str, Field]
    """Where several columns are the same field, the best one comes first."""
    signs: re.Pattern[str]
    """Names that only this tool gives a column."""
    gpu: str
    """The column that numbers the GPUs."""
    interval_ms: int | None
    """Between its rounds, unless it is told otherwise."""


_REASONS = "DCGM_FI_DEV_CLOCKS_EVENT_REASONS"
HOST_COLUMNS = ("hostname", "host", "node", "machine", "server", "instance")
MODEL_COLUMNS = ("name", "gpu_name")
ID_COLUMNS = ("uuid", "gpu_uuid", "pci.bus_id", "gpu_bus_id")
"""Each tells GPUs apart where there is no index."""


def _fields(prefix: str, factor: float = 1, /, **columns: str) -> dict[str, Field]:
    return {column: Field(prefix + name, factor) for name, listed in columns.items() for column in listed.split()}


_REASON_BITS = {
    "gpu_idle": 0x1,
    "applications_clocks_setting": 0x2,
    "sw_power_cap": 0x4,
    "hw_slowdown": 0x8,
    "sync_boost": 0x10,
    "sw_thermal_slowdown": 0x20,
    "hw_thermal_slowdown": 0x40,
    "hw_power_brake_slowdown": 0x80,
}
_QUERY = _fields(
    "DCGM_FI_DEV_",
    GPU_TEMP="temperature.gpu",
    MEMORY_TEMP="temperature.memory",
    POWER_USAGE="power.draw power.draw.average power.draw.instant",
    ENFORCED_POWER_LIMIT="enforced.power.limit",
    POWER_MGMT_LIMIT="power.limit",
    GPU_UTIL="utilization.gpu",
    MEM_COPY_UTIL="utilization.memory",
    ENC_UTIL="utilization.encoder",
    DEC_UTIL="utilization.decoder",
    SM_CLOCK="clocks.current.sm clocks.sm clocks.current.graphics clocks.gr",
    MEM_CLOCK="clocks.current.memory clocks.mem",
    FB_USED="memory.used",
    FB_FREE="memory.free",
    FB_TOTAL="memory.total",
    FAN_SPEED="fan.speed",
    PCIE_LINK_WIDTH="pcie.link.width.current",
    PCIE_LINK_GEN="pcie.link.gen.current pcie.link.gen.gpucurrent",
    CLOCKS_EVENT_REASONS="clocks_event_reasons.active clocks_throttle_reasons.active",
    ECC_SBE_VOL_TOTAL="ecc.errors.corrected.volatile.total",
    ECC_DBE_VOL_TOTAL="ecc.errors.uncorrected.volatile.total",
    ECC_SBE_AGG_TOTAL="ecc.errors.corrected.aggregate.total",
    ECC_DBE_AGG_TOTAL="ecc.errors.uncorrected.aggregate.total",
    RETIRED_SBE="retired_pages.single_bit_ecc.count retired_pages.sbe",
    RETIRED_DBE="retired_pages.double_bit.count retired_pages.dbe",
    RETIRED_PENDING="retired_pages.pending",
    CORRECTABLE_REMAPPED_ROWS="remapped_rows.correctable",
    UNCORRECTABLE_REMAPPED_ROWS="remapped_rows.uncorrectable",
    ROW_REMAP_PENDING="remapped_rows.pending",
    ROW_REMAP_FAILURE="remapped_rows.failure",
) | {
    f"clocks_{word}_reasons.{reason}": Field(_REASONS, bit, is_bit=True)
    for word in ("event", "throttle")
    for reason, bit in _REASON_BITS.items()
}

_DMON = (
    _fields(
        "DCGM_FI_DEV_",
        GPU_TEMP="gtemp temp",
        MEMORY_TEMP="mtemp",
        POWER_USAGE="pwr",
        GPU_UTIL="sm",
        MEM_COPY_UTIL="mem",
        ENC_UTIL="enc",
        DEC_UTIL="dec",
        SM_CLOCK="pclk",
        MEM_CLOCK="mclk",
        FB_USED="fb",
        BAR1_USED="bar1",
        ECC_SBE_AGG_TOTAL="sbecc",
        ECC_DBE_AGG_TOTAL="dbecc",
        PCIE_REPLAY_COUNTER="pci",
    )
    | _fields(
        "DCGM_FI_PROF_", 0.01, SM_ACTIVE="smutil", SM_OCCUPANCY="smocc", PIPE_TENSOR_ACTIVE="mmaact", DRAM_ACTIVE="dram"
    )
    | _fields("DCGM_FI_PROF_", 1e6, PCIE_RX_BYTES="rxpci", PCIE_TX_BYTES="txpci")
    | _fields("DCGM_FI_PROF_", 2**20, NVLINK_RX_BYTES="nvlrx", NVLINK_TX_BYTES="nvltx")
    | {
        "pviol": Field(_REASONS, _REASON_BITS["sw_power_cap"], is_bit=True),
        "tviol": Field(_REASONS, _REASON_BITS["sw_thermal_slowdown"], is_bit=True),
    }
)

_DCGMI = _fields(
    "DCGM_FI_DEV_",
    GPU_TEMP="tmptr",
    MEMORY_TEMP="mmtmp",
    POWER_USAGE="power",
    TOTAL_ENERGY_CONSUMPTION="totec",
    ENFORCED_POWER_LIMIT="eplmt",
    POWER_MGMT_LIMIT="pmlmt",
    GPU_UTIL="gputl",
    MEM_COPY_UTIL="mcutl",
    ENC_UTIL="ecutl",
    DEC_UTIL="dcutl",
    SM_CLOCK="smclk",
    MEM_CLOCK="mmclk",
    FB_USED="fbusd",
    FB_FREE="fbfre",
    FB_TOTAL="fbttl",
    FAN_SPEED="fansp",
    XID_ERRORS="xider",
    PCIE_LINK_WIDTH="pcilw",
    PCIE_LINK_GEN="pcilg",
    PCIE_REPLAY_COUNTER="rpctr",
    CLOCKS_EVENT_REASONS="dvcctr",
    POWER_VIOLATION="pviol",
    THERMAL_VIOLATION="tviol",
    ECC_SBE_VOL_TOTAL="esvtl",
    ECC_DBE_VOL_TOTAL="edvtl",
    ECC_SBE_AGG_TOTAL="esatl",
    ECC_DBE_AGG_TOTAL="edatl",
    RETIRED_SBE="rpsbe",
    RETIRED_DBE="rpdbe",
    RETIRED_PENDING="rppen",
    CORRECTABLE_REMAPPED_ROWS="crmps",
    UNCORRECTABLE_REMAPPED_ROWS="urmps",
    ROW_REMAP_PENDING="rrp",
    ROW_REMAP_FAILURE="rrf",
    NVLINK_CRC_FLIT_ERROR_COUNT_TOTAL="nfelt",
    NVLINK_CRC_DATA_ERROR_COUNT_TOTAL="ndelt",
    NVLINK_REPLAY_ERROR_COUNT_TOTAL="nrelt",
    NVLINK_RECOVERY_ERROR_COUNT_TOTAL="nrclt",
    NVLINK_BANDWIDTH_TOTAL="nbwlt",
    NVSWITCH_FATAL_ERRORS="sen00",
) | _fields(
    "DCGM_FI_PROF_",
    GR_ENGINE_ACTIVE="gract",
    SM_ACTIVE="smact",
    SM_OCCUPANCY="smocc",
    PIPE_TENSOR_ACTIVE="tenso",
    DRAM_ACTIVE="drama",
    PIPE_FP64_ACTIVE="fp64a",
    PIPE_FP32_ACTIVE="fp32a",
    PIPE_FP16_ACTIVE="fp16a",
    PCIE_TX_BYTES="pcitx",
    PCIE_RX_BYTES="pcirx",
    NVLINK_TX_BYTES="nvltx",
    NVLINK_RX_BYTES="nvlrx",
)

QUERY = Tool(
    "nvidia-smi",
    _QUERY,
    # `memory.used`, `power.draw` and `fan.speed` are also what others call their columns.
    re.compile(
        r"(?i)temperature\.(gpu|memory)|utilization\.(gpu|memory)|(clocks|ecc\.errors|pcie\.link)[._].+|.+ \[.+\]"
    ),
    "index",
    None,
)
DMON = Tool(
    "nvidia-smi dmon", _DMON, re.compile(r"(?i)pwr|[gm]temp|[mp]clk|[sd]becc|[rt]xpci|[pt]viol|bar1|enc"), "gpu", 1000
)
DCGMI = Tool("dcgmi dmon", _DCGMI, re.compile(r"(?![Pp]ower).*"), "entity", 1000)


def word_of(name: str) -> str:
    """Reduce ` Power.Draw [W]` to `power.draw`, and `#Entity` to `entity`."""
    return re.sub(r"[\[(].*[\])]", "", name).strip("# ").lower()


def tool_of(names: Iterable[str]) -> Tool | None:
    """The tool that wrote a table with these columns."""
    written = {word_of(name): name.strip() for name in names}
    for tool in (QUERY, DMON, DCGMI):
        known = [name for word, name in written.items() if word in tool.fields]
        if (tool is QUERY or tool.gpu in written) and any(map(tool.signs.fullmatch, known)):
            return tool
    return None
