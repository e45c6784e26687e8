"""Look-alikes of vendors' exports in other languages and layouts, with invented values."""

# ruff: noqa: E501

import numpy as np
import pandas as pd
import pytest

from wattahead.features.measurements import read_exports
from wattahead.features.readers.options import Options
from wattahead.features.readers.vocabulary import COLUMNS

NAN = np.nan
SMA = """sep=;
Version CSV1|Tool SE|Linebreaks CR/LF|Delimiter semicolon|Decimalpoint point|Precision 3

;SN: 1;SN: 1
;SB 3000TL;SB 3000TL
;1;1
;Total yield;Power
;Counter;Analog
MM/dd/yyyy HH:mm;kWh;kW
"""
HISTORY = "entity_id,state,last_changed\n"

# Files by name, the options, the first time in UTC, and what each column should hold.
CASES = {
    "Fluvius in Dutch, with gas": (
        {
            "a.csv": """Van (datum);Van (tijdstip);Tot (datum);Tot (tijdstip);EAN-code;Register;Volume;Eenheid
04-06-2024;06:45:00;04-06-2024;07:00:00;="541";Afname Nacht;0,250;kWh
04-06-2024;06:45:00;04-06-2024;07:00:00;="541";Injectie Nacht;0,000;kWh
04-06-2024;07:00:00;04-06-2024;07:15:00;="541";Afname Dag;0,000;kWh
04-06-2024;07:00:00;04-06-2024;07:15:00;="541";Injectie Dag;1,125;kWh
04-06-2024;07:00:00;04-06-2024;08:00:00;="542";Afname;0,300;m³"""
        },
        {},
        "2024-06-04 04:45",
        {"grid_kw": [1, -4.5]},
    ),
    "Fronius in English, with a battery and no load": (
        {
            "a.csv": """Date and time,Consumed directly,Energy from battery,Energy into battery,Energy to grid,Energy from grid,PV production
[MM/dd/yyyy HH:mm],[Wh],[Wh],[Wh],[Wh],[Wh],[Wh]
06/04/2024 12:00,50,0,100,50,0,200
06/04/2024 12:05,0,75,0,0,25,0"""
        },
        {},
        "2024-06-04 10:00",
        {"pv_kw": [2.4, 0], "load_kw": [0.6, 1.2], "battery_kw": [-1.2, 0.9]},
    ),
    "Sunny Portal in English": (
        {
            "Energy_Balance_2024_06_04.csv": ''' ;External energy supply / Mean values [W];Total consumption / Mean values [W];PV power generation / Mean values [W]
"=""11:45 PM""";1,234;1,234;0
"=""12:00 AM""";2,345;2,345;0'''
        },
        {},
        "2024-06-04 21:30",
        {"load_kw": [1.234, 2.345], "grid_kw": [1.234, 2.345]},
    ),
    "clock times alone, newest first": (
        {"2024-06-04.csv": "End,Load (kW)\n00:00,3\n23:00,2\n22:00,1"},
        {},
        "2024-06-04 19:00",
        {"load_kw": [1, 2, 3]},
    ),
    "SMA counter in a file for each day": (
        {
            "1.csv": SMA + "06/04/2024 23:50;100.000;0\n06/04/2024 23:55;100.100;1.2",
            "2.csv": SMA + "06/05/2024 00:00;100.300;2.4\n06/05/2024 00:05;100.300;0",
        },
        {},
        "2024-06-04 21:50",
        {"pv_kw": [1.2, 2.4, 0]},
    ),
    "SMA counter on a day of snow": (
        {"1.csv": SMA + "01/04/2024 12:00;900.5;0\n01/04/2024 12:05;900.5;0"},
        {},
        "2024-01-04 11:00",
        {"pv_kw": [0]},
    ),
    "ENTSO-E with the zone in the repeated hour": (
        {
            "a.csv": '''"MTU (CET/CEST)","Area","Sequence","Day-ahead Price (EUR/MWh)","Intraday Period (CET/CEST)","Intraday Price (EUR/MWh)"
"27/10/2024 00:00:00 - 27/10/2024 01:00:00","BZN|FR","Without Sequence","20","",""
"27/10/2024 01:00:00 - 27/10/2024 02:00:00 (CEST)","BZN|FR","Without Sequence","10.5","",""
"27/10/2024 02:00:00 (CET) - 27/10/2024 03:00:00","BZN|FR","Without Sequence","-3","",""'''
        },
        {"timezone": "Europe/Helsinki"},
        "2024-10-26 22:00",
        {"spot_price": [0.02, 0.0105, NAN, -0.003]},
    ),
    "SMARD in English, from hours to quarters": (
        {
            "a.csv": """Start date;End date;Germany/Luxembourg [€/MWh] Original resolutions;Belgium [€/MWh] Original resolutions
Sep 30, 2025 11:00 PM;Oct 1, 2025 12:00 AM;1,050.00;1
Oct 1, 2025 12:00 AM;Oct 1, 2025 12:15 AM;60.50;2
Oct 1, 2025 12:15 AM;Oct 1, 2025 12:30 AM;-;2"""
        },
        {"columns": {"spot_price": "Germany"}},
        "2025-09-30 21:00",
        {"spot_price": [1.05] * 4 + [0.0605, NAN]},
    ),
    "Enedis with the period in every row": (
        {
            "a.csv": """Identifiant PRM;Date de début;Date de fin;Grandeur physique;Grandeur métier;Etape métier;Unité;Horodate;Valeur;Nature;Pas
1;2024-06-01 00:00:00;2024-07-01 00:00:00;PA;CONS;BRUT;W;2024-06-01 00:30:00;700;B;PT30M
1;2024-06-01 00:00:00;2024-07-01 00:00:00;PA;CONS;BRUT;W;2024-06-01 01:00:00;500;B;PT30M
1;2024-06-01 00:00:00;2024-07-01 00:00:00;PRI;CONS;BRUT;VAr;2024-06-01 00:30:00;9;B;PT30M"""
        },
        {},
        "2024-05-31 22:00",
        {"grid_kw": [0.7, 0.5]},
    ),
    "Octopus with costs, and the end first": (
        {
            "a.csv": """Consumption (kwh), Estimated Cost Inc. Tax (p), Standing Charge Inc. Tax (p), Unit Rate (p/kWh), End, Start
0.5, 12, 1, 24, 2024-06-01T00:30:00+01:00, 2024-06-01T00:00:00+01:00
0.25, 6, 1, 24, 2024-06-01T01:00:00+01:00, 2024-06-01T00:30:00+01:00"""
        },
        {},
        "2024-05-31 23:00",
        {"grid_kw": [1, 0.5], "import_price": [0.24, 0.24]},
    ),
    "Green Button with export, from an hour to quarters": (
        {
            "a.csv": """Name,A
Service,Service 1

TYPE,DATE,START TIME,END TIME,IMPORT (kWh),EXPORT (kWh),COST,NOTES
Electric usage,6/4/24,9:00,9:59,2,0,$0.60,
Electric usage,6/4/24,10:00,10:14,0,0.5,-$0.03,
Electric usage,6/4/24,10:15,10:29,0.25,0,$0.08,* estimated"""
        },
        {"timezone": "America/Los_Angeles"},
        "2024-06-04 16:00",
        {"grid_kw": [2, 2, 2, 2, -2, 1]},
    ),
    "Enphase with a battery, thousands and a total": (
        {
            "a.csv": """Date/Time,Energy Produced (Wh),Exported to Grid (Wh),Imported from Grid (Wh),Stored in batteries (Wh),Discharged from batteries (Wh)
2024-06-04 12:00:00 -0700,"4,233",233,0,"3,000",0
2024-06-04 13:00:00 -0700,92,0,8,0,400
Total,"4,325",233,8,"3,000",400"""
        },
        {},
        "2024-06-04 19:00",
        {"pv_kw": [4.233, 0.092], "load_kw": [1, 0.5]},
    ),
    "Tesla in kWh": (
        {
            "a.csv": """Date time,Vehicle (kWh),From Powerwall (kWh),Solar Energy (kWh),From Grid (kWh),To Grid (kWh)
2024-06-04T12:00:00-07:00,0,0,3,0,-2
2024-06-04T13:00:00-07:00,0,1,0,0.5,0"""
        },
        {},
        "2024-06-04 19:00",
        {"grid_kw": [-2, 0.5], "load_kw": [1, 1.5]},
    ),
    "Shelly Pro with all phases in a file": (
        {
            "a.csv": """timestamp,a_total_act_energy,a_fund_act_energy,a_total_act_ret_energy,a_max_act_power,b_total_act_energy,b_total_act_ret_energy
1717495200,10,9,0,700,5,0
1717495260,10,9,0,700,0,20"""
        },
        {},
        "2024-06-04 10:00",
        {"grid_kw": [0.9, -0.6]},
    ),
    "phases that only the files' names tell": (
        {
            f"meter_{phase}.csv": f"time,Import (W)\n2024-06-04T10:00Z,{watts}\n2024-06-04T11:00Z,100"
            for phase, watts in (("L1", 100), ("L2", 200), ("L3", 400))
        },
        {},
        "2024-06-04 10:00",
        {"grid_kw": [0.7, 0.3]},
    ),
    "files named like phases that follow each other": (
        {
            f"phase{n}.csv": f"Time (converted to UTC),Load (kW)\n2024-06-04 1{n}:00,{n}"
            for n in (1, 2)
        },
        {},
        "2024-06-04 11:00",
        {"load_kw": [1, 2]},
    ),
    "SolarEdge with a meter beside its inverters": (
        {
            "a.csv": """Time,Consumption Meter E (Wh),Production Meter E (Wh),Inv1 Eac (Wh),Inv2 Eac (Wh)
13/06/2024 12:00,"500","2990","1000","2000"
13/06/2024 13:00,"","","",""
13/06/2024 14:00,"400","","",\"\""""
        },
        {},
        "2024-06-13 10:00",
        {"pv_kw": [2.99, NAN, 0], "load_kw": [0.5, NAN, 0.4]},
    ),
    "Victron with its zone, and no yield": (
        {
            "a.csv": """timestamp,Grid to consumers,PV to battery,PV to consumers,Battery to consumers
Africa/Johannesburg (+02:00),kWh,kWh,kWh,kWh
2024-01-04 13:00:00,0.5,,,0.25
2024-01-04 12:00:00,,1,2,"""
        },
        {},
        "2024-01-04 10:00",
        {"pv_kw": [3, 0], "load_kw": [2, 0.75]},
    ),
    "Home Assistant's dashboard with two tariffs, devices and gas": (
        {
            "a.csv": """entity_id,type,unit,2024-06-04T10:00:00.000Z,2024-06-04T11:00:00.000Z
sensor.solar_meter_day,grid_consumption,kWh,1,0
sensor.night,grid_consumption,kWh,0.5,0.25
sensor.roof,solar_production,kWh,2,0
sensor.in,battery_in,kWh,1,0
sensor.out,battery_out,kWh,0,1
sensor.boiler,gas_consumption,kWh,9,9
sensor.fridge,device_consumption,kWh,0.1,0.1"""
        },
        {},
        "2024-06-04 10:00",
        {"grid_kw": [1.5, 0.25], "load_kw": [2.5, 1.25]},
    ),
    "Home Assistant's history with other sensors, in two files": (
        {
            "a.csv": HISTORY
            + """sensor.solaredge_house_power,600,2024-06-04T10:00:00.000Z
sensor.solaredge_house_energy,7000,2024-06-04T10:00:00.000Z
sensor.grid_voltage,230,2024-06-04T10:00:00.000Z
sensor.solaredge_house_power,100,2024-06-04T10:30:00.100Z
sensor.solaredge_house_power,200,2024-06-04T10:30:00.300Z""",
            "b.csv": HISTORY
            + """sensor.solaredge_house_power,800,2024-06-04T11:30:00.000Z
sensor.solaredge_house_power,0,2024-06-04T12:00:00.000Z""",
        },
        {"unit": "W", "step": "1h"},
        "2024-06-04 10:00",
        {"load_kw": [0.4, 0.5]},
    ),
    "Home Assistant's counter, hourly until its recent minutes": (
        {
            "a.csv": HISTORY
            + "".join(f"sensor.house,{h},2024-06-04T{10 + h}:00:00Z\n" for h in range(2))
            + "".join(f"sensor.house,{2 + m / 30},2024-06-04T12:{m:02}:00Z\n" for m in range(31))
        },
        {"unit": "kWh", "step": "30min"},
        "2024-06-04 10:00",
        {"load_kw": [1, 1, 1, 1, 2]},
    ),
    "InfluxDB as Home Assistant fills it, in two blocks": (
        {
            "a.csv": "\n\n".join(
                f"""#datatype,string,long,dateTime:RFC3339,dateTime:RFC3339,dateTime:RFC3339,double,string,string,string
#default,mean,,,,,,,,
,result,table,_start,_stop,_time,_value,_field,_measurement,entity_id
,,0,2024-06-01T00:00:00Z,2024-07-01T00:00:00Z,2024-06-04T11:00:00Z,{value},value,{unit},{name}
,,0,2024-06-01T00:00:00Z,2024-07-01T00:00:00Z,2024-06-04T12:00:00Z,0,value,{unit},{name}"""
                for value, unit, name in ((500, "W", "house"), (2.5, "kW", "solar"))
            )
        },
        {},
        "2024-06-04 10:00",
        {"load_kw": [0.5, 0], "pv_kw": [2.5, 0]},
    ),
    "Open-Meteo in American units": (
        {
            "a.csv": """latitude,longitude,elevation,utc_offset_seconds,timezone,timezone_abbreviation
40.0,-75.0,20.0,-14400,America/New_York,GMT-4

time,temperature_2m (°F),wind_speed_10m (km/h),shortwave_radiation (W/m²),direct_radiation (W/m²)
2024-06-04T12:00,50,18,700,1
2024-06-04T13:00,68,36,800,1"""
        },
        {},
        "2024-06-04 16:00",
        {"temp_c": [15], "wind_speed_m_s": [7.5], "ghi_w_m2": [800]},
    ),
    "NEM12 in Wh with a controlled load, and no first record": (
        {
            "a.csv": "".join(
                f"200,N1,E1E2Q1,{s},{s},,M,{unit},30,\n300,20240116,{'250,' * 48}A,,,,\n"
                for s, unit in (("E1", "WH"), ("E2", "WH"), ("Q1", "VARH"))
            )
        },
        {},
        "2024-01-15 14:00",
        {"grid_kw": [1] * 48},
    ),
    "a row for each day": (
        {
            "a.csv": f"Date,Register,{','.join(f'{h % 24:02}:00' for h in range(1, 25))}\n"
            + "".join(f"2024-06-0{d},Import kWh,{','.join([str(d)] * 24)}\n" for d in (4, 5))
        },
        {},
        "2024-06-03 22:00",
        {"grid_kw": [4] * 24 + [5] * 24},
    ),
    "a long table in German, under titles with dates": (
        {
            "a.csv": """Anlage;Solarhof
Von;01.06.2024
Bis;30.06.2024
Datum;Uhrzeit;Messgröße;Wert [kW]
04.06.24;12:00 - 12:15;Erzeugung;3,5
04.06.24;12:00 - 12:15;Verbrauch;1
04.06.24;12:15 - 12:30;Erzeugung;2
04.06.24;12:15 - 12:30;Verbrauch;1,5
Summe;;;8
2 Zeitpunkte"""
        },
        {},
        "2024-06-04 10:00",
        {"pv_kw": [3.5, 2], "load_kw": [1, 1.5]},
    ),
    "a dashboard with units in its cells": (
        {"a.csv": '"Time","Load"\n2024-06-04 12:00:00,850 W\n2024-06-04 13:00:00,1.25 kW'},
        {},
        "2024-06-04 10:00",
        {"load_kw": [0.85, 1.25]},
    ),
    "registers of two tariffs, as counters": (
        {
            "a.csv": """time,Import T1 kWh,Import T2 kWh,Export T1 kWh,Export T2 kWh
2024-06-04 12:00,5000.0,3000.0,700.5,0
2024-06-04 12:15,5000.25,3000.0,700.5,0
2024-06-04 12:30,5000.25,3000.5,700.5,0"""
        },
        {},
        "2024-06-04 10:00",
        {"grid_kw": [1, 2]},
    ),
    "hours numbered from 1 to 24": (
        {"a.csv": "Date,Hour,Load (kW)\n2024-06-04,23,1\n2024-06-04,24,2\n2024-06-05,1,3"},
        {},
        "2024-06-04 20:00",
        {"load_kw": [1, 2, 3]},
    ),
    "a column for each part of the time": (
        {"a.csv": "Year,Month,Day,Hour,Minute,Load (kW)\n2024,6,4,12,0,1\n2024,6,4,12,30,2"},
        {},
        "2024-06-04 10:00",
        {"load_kw": [1, 2]},
    ),
    "a header that says the interval ends": (
        {"a.csv": "Interval End (UTC+1),Load (MW)\n2024-06-04 12:00,0.5\n2024-06-04 13:00,0.25"},
        {},
        "2024-06-04 10:00",
        {"load_kw": [500, 250]},
    ),
}


@pytest.mark.parametrize("case", CASES)
def test_look_alike(tmp_path, case):
    files, stated, start, expected = CASES[case]
    for name, text in files.items():
        (tmp_path / name).write_text(text, encoding="utf-8")
    stated = {"timezone": "Europe/Berlin"} | stated
    step = pd.Timedelta(stated.pop("step")) if "step" in stated else None
    found, _ = read_exports([tmp_path / n for n in files], Options(**stated), step, COLUMNS)
    assert found.index[0] == pd.Timestamp(start, tz="UTC")
    for name, values in expected.items():
        np.testing.assert_allclose(found[name], values, atol=1e-9, err_msg=name)
