"""The public repositories that hold the series, and reading a file from a clone of one."""

import io
import subprocess
from dataclasses import dataclass
from pathlib import Path

from wattahead.errors import InputError


@dataclass(frozen=True)
class Source:
    """A GitHub repository at the commit from which the benchmarks' figures were made."""

    repository: str
    commit: str
    credit: str
    terms: str

    @property
    def url(self) -> str:
        return f"https://github.com/{self.repository}"


_NO_LICENCE = "No licence is stated for the data."

AUSGRID = Source(
    "pierre-haessig/ausgrid-solar-data",
    "5bdbc2d4edd73e137667cdadd51ca6b6059fedbe",
    "Customer 12 of Ausgrid's solar home electricity data (Ratnam et al., International Journal "
    "of Sustainable Energy 36(8), 2017), extracted by Pierre Haessig.",
    "The repository is under CC BY 4.0. Its licence says that the data itself belongs to Ausgrid "
    "and is not covered.",
)
PVPROG = Source(
    "ttjaden/pvprog",
    "f1316be39a0fa69f3c2da6f97efc31c636fc431f",
    "The example year of PVprog (Bergner, Weniger and Tjaden, HTW Berlin, 2016).",
    "The repository is under the MIT licence.",
)
SMARD = Source(
    "DieMieze/Energiespeicher",
    "2314dba73e8eb838e714652a333eeb74ca6baf37",
    "The day-ahead prices of Germany and Luxembourg in 2024, from Bundesnetzagentur | SMARD.de.",
    "The repository states no licence. SMARD's own terms apply to the prices.",
)
AEW = Source(
    "ehackdays/PV-Optimisation",
    "e81db5e415466cb40e62821284d43659fc484085",
    "Plant A of AEW Energie AG in 2019, published for the Energy Data Hackdays 2020.",
    "The README names the PDDL, the licence file holds the ODbL, and the data package names CC0.",
)
RYE = Source(
    "AneoGroup/tronderenergi-ai-hackathon-2021",
    "0cb134f5cb7fd8881edde499a41dde8f85ed6328",
    "The Rye microgrid, published by TrønderEnergi for its AI hackathon of 2021.",
    _NO_LICENCE,
)
PVOD = Source(
    "SmallSquare/PVOD_Regression",
    "0925138197ca52ebc197187320e30fb5bd5889fd",
    "PVOD, the photovoltaic power output data set (Yao et al., Solar Energy 230, 2021).",
    "This copy states no licence. The original is https://github.com/yaotc/PVODataset.",
)
LONDON = Source(
    "AntonDmitriev1484/SWADE-Sim-EdgeServer",
    "c972873314b2dc8b82d2d279ecdfbe25d8c5b7bf",
    "Smart meter readings of the Low Carbon London project, by UK Power Networks.",
    "This copy states no licence. The terms of UK Power Networks apply to the readings.",
)
GEFCOM2012 = Source(
    "snunez1/temus",
    "b69028a8a9b7754a4c8cfd445e81ecad29f022e0",
    "Wind farm 1 of the Global Energy Forecasting Competition 2012.",
    _NO_LICENCE,
)
OPSD = Source(
    "xyfyyds/Markov_Processing",
    "1d84621c0ad7b2c5bd0c9d4723064ac77f623df7",
    "Residential building 4 of Open Power System Data's household data, measured by ISC Konstanz.",
    "The household data is under CC BY 4.0.",
)
GEFCOM2014 = Source(
    "tanhaien/GEFCom2014-Solar-Energy-Forecasting",
    "4627d6b4e1589c60bff39f79db06d58309ce1033",
    "The solar track of the Global Energy Forecasting Competition 2014 (Hong et al., "
    "International Journal of Forecasting 32(3), 2016), with weather forecasts by ECMWF.",
    "It is for research. Pass on neither the data nor a model trained on it.",
)


@dataclass(frozen=True)
class Clones:
    """A folder of clones, each under the name that `git clone` gives it."""

    folder: Path

    def path(self, source: Source) -> Path:
        return self.folder / source.repository.split("/")[1]

    def open(self, source: Source, file: str) -> io.BytesIO:
        """Return a file as it was at the source's commit, whatever the clone has checked out."""
        command = ["git", "-C", str(self.path(source)), "show", f"{source.commit}:{file}"]
        try:
            shown = subprocess.run(command, capture_output=True, check=False)
        except FileNotFoundError:
            raise InputError("The clones are read with git. Install it, and try again.") from None
        if shown.returncode:
            raise InputError(
                f"{self.path(source)} does not hold {file} at commit {source.commit[:7]} "
                f"({shown.stderr.decode(errors='replace').strip()}). "
                f"Clone {source.url} again, without --depth."
            )
        return io.BytesIO(shown.stdout)
