"""A look-alike for each built-in profile that test_layouts.py has none for, with invented values."""

# ruff: noqa: E501

# Unless a case says otherwise, the meter imports 1 kW and then 2 kW, from midnight on 14 June 2024.
A, B, C = "14.06.2024 00:00", "14.06.2024 00:15", "14.06.2024 00:30"
ISO_A, ISO_B, ISO_C = "2024-06-14 00:00:00", "2024-06-14 00:15:00", "2024-06-14 00:30:00"
POINT = "AT" + "0051".ljust(31, "0")
IMPORT = {"grid_kw": [1, 2]}
NET = {"grid_kw": [1, -2]}
EXPORT = {"export_kw": [1, 2]}
HYBRID = {"pv_kw": [0, 4], "load_kw": [2, 1], "grid_kw": [1.5, -2], "battery_kw": [0.5, -1]}
GAS = None


def two(header, row, first=("0,25",), second=("0,5",)):
    """In `row`, {s} and {e} are a start and an end, {S} and {E} their clocks, and {i} is ISO."""
    times = ((A, B, ISO_A, ISO_B), (B, C, ISO_B, ISO_C))
    lines = [
        row.format(*values, s=s, e=e, S=s[-5:], E=e[-5:], i=i, j=j)
        for (s, e, i, j), values in zip(times, (first, second), strict=True)
    ]
    return "\n".join([header, *lines])


def net(header, row):
    return two(header, row, ("0,25", 0), (0, "0,5"))


def hybrid(header, row, scale=1000):
    """The fields of `row` are PV, load, import, export, charge, discharge, grid and battery."""
    first, second = (0, 2, 1.5, 0, 0, 0.5, 1.5, 0.5), (4, 1, 0, 2, 1, 0, -2, -1)
    return two(header, row, *([f"{v * scale:g}" for v in values] for values in (first, second)))


BURGENLAND = "Zählpunktbezeichnung;Kennzahl\nAT1;1-1:{}.9.0 P.01\nStartdatum;Startuhrzeit;Enddatum;Enduhrzeit;{} (in kWh);Status"

VENDORS = {
    "agl": (net("AccountNumber;RegisterCode;RateTypeDescription;StartDate;EndDate;ProfileReadValue;RegisterReadValue", "1;3#E1;Generalusage;{s};{e};{0};0\n1;3#B1;Solar;{s};{e};{1};0"), NET),
    "alphaess": (hybrid("uploadTime;ppv;load;cbat;feedIn;gridCharge", "{i};{0};{1};19,6;{3};{2}"), {"pv_kw": [0, 4], "load_kw": [2, 1], "grid_kw": [1.5, -2]}),
    "ameren": (two("Start Interval Date/Time;Meter Id;Usage;Units;Interval;Usage;Units;Interval", "{i};7;{1};kwh;60min;{0};kwh;15min", ("0,25", 3), ("0,5", "-")), IMPORT),
    "awattar": ('{"data": [{"start_timestamp": 1718316000000, "end_timestamp": 1718319600000, "marketprice": 80.5, "unit": "Eur/MWh"}]}', {"spot_price": [0.0805]}),
    "bc-hydro": (two("Account Number;Interval Start Date/Time;Net Consumption (kWh);Demand (kW)", "1;{i};{0};N/A", ["0,25"], ["-0,5"]), NET),
    "delivered-received": (net("Time;kWh Delivered;kWh Received", "{s};{0};{1}"), NET),
    "dsmr-reader": (net("Hour Start;Electricity 1 (Low);Electricity 2 (Normal);Electricity 1 Returned (Low);Electricity 2 Returned (Normal);Gas", "{i};0;{0};{1};0;9"), NET),
    "e-distribuzione": ("Giorno;" + ";".join(f"{q // 4:02}:{q % 4 * 15:02}-{(q + 1) // 4 % 24:02}:{(q + 1) % 4 * 15:02}" for q in range(96)) + "\n14/06/2024;" + "0,25;0,5;" * 48, {"grid_kw": [1, 2] * 48}),
    "e-redes": (two("Contador;Data;Hora;Consumo registado, Ativa (kW);Estado", "0012;2024/06/14;{E};{0};Real", [1], [2]), IMPORT),
    "e-redes-measured": (two("Data;Hora;Consumo medido na IC, Ativa (kW);Injeção na rede medida na IC, Ativa (kW);Consumo registado (kW)", "2024/06/14;{E};{0};{1};9", (1, 0), (0, 2)), NET),
    "e3dc": (hybrid("Zeitstempel;Ladezustand [%];Solarproduktion [W];Batterie Laden [W];Batterie Entladen [W];Netzeinspeisung [W];Netzbezug [W];Hausverbrauch [W];Abregelungsgrenze [W]", "{s};45;{0};{4};{5};{3};{2};{1};5000"), HYBRID),
    "ebner-strom": (net("Zeitstempel String;Obiscode;Wert (kWh);Angezeigter Zeitraum\nZählpunkt: AT1;;;", "{e};1.8.0;{0};14.06.2024 - 15.06.2024\n{e};2.8.0;{1};14.06.2024 - 15.06.2024"), NET),
    "egauge": (hybrid("Date & Time;use [kW];gen [kW];Solar [kW];Solar+ [kW];Grid [kW]", "{i};{1};{0};{0};{0};{6}", 1), {"pv_kw": [0, 4], "load_kw": [2, 1], "grid_kw": [1.5, -2]}),
    "elhub": (net("Fra;Til;Målenavn;Volum;Enhet;Kvalitet", "{s};{e};KWH 15 Forbruk;{0};kWh;Målt\n{s};{e};KWH 15 Produksjon;{1};kWh;Målt"), NET),
    "eloverblik": ("Målepunkt id;Fra dato;Til dato;Mængde;Måleenhed;Type\n57;2024-06-14 00.00;2024-06-14 01.00;1,0;KWH;Tidsserier\n57;2024-06-14 01.00;2024-06-14 02.00;2,0;KWH;Tidsserier\n57;2024-06-14 00.00;2024-06-14 02.00;3,0;KWH;Måling", IMPORT),
    "emporia": (two("Time Bucket (Europe/Vienna);Home-Mains_A (kWhs);Home-Mains_B (kWhs);Home-Mains_C (kWhs);Home-Dryer (kWhs)", "{i};{0};0,125;No CT;0,1", ["0,125"], ["0,375"]), IMPORT),
    "enedis": (two("Identifiant PRM;Grandeur metier;Unite\n1;Consommation;W\nHorodate;Valeur", "{j};{0}", [1000], [2000]), IMPORT),
    "enedis-periods": (two("Début;Fin;Valeur (en kW)", "{s};{e};{0}", [1], [2]), IMPORT),
    "enedis-production": (two("Identifiant PRM;Grandeur metier;Unite\n1;Production;W\nHorodate;Valeur", "{j};{0}", [1000], [2000]), EXPORT),
    "energie-manager-online": ("name;ean;code;moment;moment-date;value;factor;type\n" + "".join(f"a;87;ellm;1;{t};{v};0.001;0\n" for t, v in ((ISO_A, 900000), (ISO_B, 900250), (ISO_C, 900750))), IMPORT),
    "energienetze-steiermark": (two("Anlagennummer;Zählpunkt;Tarif;Statistikzeitraum Beginn;Statistikzeitraum Ende;Wert;Einheit;Messwert: VAL...gemessen", "1;AT1;;{s};{e};{0};KWH;VAL"), IMPORT),
    "energinet": (two("HourDK;PriceArea;SpotPriceDKK;SpotPriceEUR", "{i};DK1;{0};67,1", ["500,5"], ["0,5"]), {"spot_price": [0.5005, 0.0005]}),
    "engie-nl": (net("Datum;EAN;Verbruik;Type;Piek", "{i};871;{0};Elektriciteit;false\n{i};871;{1};Teruglevering;false\n{i};872;9;Gas;0"), NET),
    "esb-networks": (net("MPRN;Meter Serial Number;Read Value;Read Type;Read Date and End Time", "10;3;{0};Active Import Interval (kWh);{e}\n10;3;{1};Active Export Interval (kWh);{e}"), NET),
    "eww-wels": (two("BeginDate;EndDate;Restnetzbezug (1-1:1.9.0 P.01);Gesamtverbrauch (1-1:1.9.0 G.01);Unit", "{i};{j};{0};{1};kWh", ("0,25", ""), ("0,1", "0,5")), IMPORT),
    "fingrid-datahub": (two("Mittauspisteen tunnus;Resoluutio;Yksikkötyyppi;Alkuaika;Määrä;Laatu", "64;PT15M;kWh;{i};{0};OK"), IMPORT),
    "flick": (two("icp_number;meter_serial_number;channel_number;started_at;ended_at;value;unit_code;status", "0X;U9;1;{s};{e};{0};kWh;validated"), IMPORT),
    "fluvius-gas": (two("Van datum;Van tijdstip;EAN;Register;Volume;Eenheid;Calorische Bovenwaarde", "14-06-2024;{S};54;Afname;{0};kWh;"), GAS),
    "foxess": (hybrid("time;pvPower(kW);generationPower(kW);feedinPower(kW);gridConsumptionPower(kW);loadsPower(kW);batChargePower(kW);batDischargePower(kW)", "{i} CEST+0200;{0};9;{3};{2};{1};{4};{5}", 1), HYBRID),
    "givenergy": ('{"data": [' + ",".join(f'{{"time": "{t}", "power": {{"solar": {{"power": 4000}}, "grid": {{"power": 2000}}, "battery": {{"power": -1000}}, "consumption": {{"power": 1000}}}}}}' for t in (ISO_A, ISO_B)) + "]}", {name: values[1:] for name, values in HYBRID.items()}),
    "goodwe": (two("Time;PV(W);SOC(%);Battery(W);Meter(W);Load(W)", "{s};{0};50;{1};{2};{3}", (0, 500, -1500, 2000), (4000, -1000, 2000, 1000)), HYBRID),
    "growatt": (hybrid("Serial number;Time;EacToday(kWh);Ppv(W);Ppv1(W);Pac(W);PacToUser Total(W);PacToGrid Total(W);PLocalLoad Total(W);Pcharge1(W);Pdischarge1(W)", "X1;{i};0.1;{0};7;9;{2};{3};{1};{4};{5}"), HYBRID),
    "huawei-inverter": (two("Site Name;ManageObject;Start Time;Active power(kW);Output reactive power(kvar);Total input power(kW)", "Farm;INV-1;{i} DST;{0};0;9\nFarm;INV-2;{i} DST;1;0;9", [1], [2]), {"pv_kw": [2, 3]}),
    "huawei-plant": (hybrid("Statistical Period;Theoretical Yield (kWh);PV Yield (kWh);Inverter Yield (kWh);Export (kWh);Import (kWh);Consumption (kWh);Self-consumption (kWh);Charge (kWh);Discharge (kWh)", "{i};9;{0};9;{3};{2};{1};9;{4};{5}", 0.25), HYBRID),
    "hydro-quebec": (two("Contrat;Date et heure;kWh;Code de consommation;Température moyenne (°C)", "031;{i};{0};R;17"), IMPORT | {"temp_c": [17, 17]}),
    "ikb": (two(f"Datum;{POINT} ab 14.06.2024 00:15", "{e};{0}"), IMPORT),
    "kaernten-netz": (two("ZP-Nummer;AT1\nEnergierichtung;Netzbezug\n\nDatum;Zeit;kWh;Status", "14.06.2024;{S};{0};gültig"), IMPORT),
    "kaernten-netz-2025": (two("Startdatum;Enddatum;Zählpunktbezeichnung;OBIS;OBIS Kurzbeschreibung;Wert;Einheit", "{s};{e};AT1;;;{0};kWh"), IMPORT),
    "kwg": (two("Lastprofil;\nDaten 1:  Verbrauch lt. Messung;\nDatum;Daten 1", "{e};{0}"), IMPORT),
    "linz-netz": (two("Datum von;Datum bis;Energiemenge in kWh;Ersatzwert", "{s};{e};{0};"), IMPORT),
    "luxpower": (hybrid("Time;vpv1;ppv1;ppv2;pCharge;pDisCharge;pinv;pToGrid;pToUser", "{i};300;0;{0};{4};{5};9;{3};{2}"), HYBRID),
    "moj-elektro": (net("Merilno mesto;Časovna značka;Energija A+;Energija A-;Energija R+;P+ Prejeta delovna moč", "3-1;{j};{0};{1};9;9"), NET),
    "n3rgy": ("timestamp (UTC),energyConsumption (kWh)\n2024-06-13 22:30,0.5\n2024-06-13 23:00,1.0", IMPORT),
    "netz-burgenland": (two(BURGENLAND.format(1, "Verbrauch"), "14.06.2024;{S};14.06.2024;{E};{0};Wahr"), IMPORT),
    "netz-burgenland-export": (two(BURGENLAND.format(2, "Verbrauch"), "14.06.2024;{S};14.06.2024;{E};{0};Wahr"), EXPORT),
    "netz-burgenland-readings": (two("Start;Ende;Verbrauch (kWh) - Gesamtverbrauch;Zählerstand (kWh) - Gesamtverbrauch", "{s};{e};{0};900,5"), IMPORT),
    "netz-noe": (two("Messzeitpunkt;Verbrauch (kWh);Restnetzbezug (kWh);", "{e};{0};0,1;"), IMPORT | {"load_kw": [1, 2]}),
    "netz-ooe": (two("Datum;kWh;kW;Status", "{s};{0};9;VALID"), IMPORT),
    "nextenergy": (two("Date Time UTC;Reading Start;Usage;Unit;Direction", "2024-06-13 22:{1};900,5;{0};kWh;levering", ("0,25", "00"), ("0,5", "15")), IMPORT),
    "nord-pool": ("Elspot Prices in DKK/MWh;;\n;Hours;DK1\n14-06-2024;00 - 01;0,5\n14-06-2024;01 - 02;200,5", {"spot_price": [0.0005, 0.2005]}),
    "octopus-api": (f'{{"count": 1, "results": [{{"consumption": 0.25, "interval_start": "{ISO_A}", "interval_end": "{ISO_B}"}}]}}', {"grid_kw": [1]}),
    "ovo-australia": (net("AccountNumber;NMI;Register;ReadConsumption;SolarFlag;ReadUnit;ReadDate;ReadTime", "1;2;E1;{0};false;kWh;2024-06-14;{S}\n1;2;B1;{1};true;kWh;2024-06-14;{S}"), NET),
    "p1-monitor": (net("TIMESTAMP;VERBR_KWH_181;GELVR_KWH_281;VERBR_KWH_X;GELVR_KWH_X;VERBR_GAS_X", "{i};900;800;{0};{1};9"), NET),
    "pvgis": ("Radiation database:,PVGIS-SARAH3\ntime,P,G(i),H_sun\n20240613:2210,1000,9,9\n20240613:2310,2000,9,9", {"pv_kw": [1, 2]}),
    "pvoutput": (hybrid("DATE;TIME;ENERGY_OUT;POWER_OUT;ENERGY_IN;POWER_IN", "2024-06-14;{S};9;{0};9;{1}"), {"pv_kw": [0, 4], "load_kw": [2, 1]}),
    "salzburg-netz": (two("Datum und Uhrzeit;Lastgänge (306,499 kWh);Status", "{i};{0};gültig"), IMPORT),
    "sbfspot": ("Version CSV1|Tool SBFspot3.9|Decimalpoint comma\n;Watt;kWh;Hours\ndd/MM/yyyy HH:mm:ss;PacTot;ETotal;FeedInTime\n" + "".join(f"14/06/2024 00:{m}:00;9;{kwh};2800,5\n" for m, kwh in (("00", "900,0"), ("15", "900,25"), ("30", "900,75"))), {"pv_kw": [1, 2]}),
    "sce": ("\n".join(two(f"Data for period starting: {ISO_A};;\nEnergy  {way} time period;Usage {way}(Real energy in kilowatt-hours);Reading quality", "{i}\xa0to {j};{0};", *values) for way, values in (("Delivered", (["0,25"], [0])), ("Received", ([0], ["0,5"])))), NET),
    "sdge": (net("Meter Number;Date;Start Time;Duration;Consumption;Generation;Net", "05;6/14/2024;{S};15;{0};{1};9"), NET),
    "senec": (hybrid("Uhrzeit;Netzbezug [kWh];Netzeinspeisung [kWh];Stromverbrauch [kWh];Akku-Beladung [kWh];Akku-Entnahme [kWh];Stromerzeugung [kWh];Akku Spannung [V]", "{s};{2};{3};{1};{4};{5};{0};54", 1), HYBRID),
    "sense": (two("DateTime;Device ID;Name;Device Type;Avg Wattage;kWh", "{i};a1;Fridge;Fridge;60;0,06\n{i};solar;Solar Production;Solar;9;-{0}\n{i};mains;Total Usage;;9;{0}"), {"pv_kw": [1, 2], "load_kw": [1, 2]}),
    "shelly-em": (net("Date/time;Active energy kWh (A);Returned energy kWh (A)", "{i};{0};{1}"), NET),
    "slimmemeterportal": (two("datum_tijd;levering_normaal;levering_laag;teruglevering_normaal;teruglevering_laag;buitentemperatuur", "{j};{0};{1};;;7,5", ("0,25", ""), ("", "0,5")), IMPORT),
    "slimmemeterportal-gas": (two("datum_tijd;levering;buitentemperatuur", "{j};{0};7,5"), GAS),
    "smart-meter-texas": (net("ESIID;USAGE_DATE;REVISION_DATE;USAGE_START_TIME;USAGE_END_TIME;USAGE_KWH;CONSUMPTION_SURPLUSGENERATION", "'10;06/14/2024;06/15/2024 07:25:05;{S};{E};{0};Consumption\n'10;06/14/2024;06/15/2024 07:25:05;{S};{E};{1};Surplus Generation"), NET),
    "solaredge-api-details": ('{"energyDetails": {"timeUnit": "QUARTER_OF_AN_HOUR", "unit": "Wh", "meters": [' + ",".join(f'{{"type": "{kind}", "values": [{{"date": "{ISO_A}"{a}}}, {{"date": "{ISO_B}", "value": {b}}}]}}' for kind, a, b in (("Production", "", 1000), ("Consumption", ', "value": 500', 250), ("SelfConsumption", "", 9))) + "]}}", {"pv_kw": [0, 4], "load_kw": [2, 1]}),
    "solaredge-api-energy": (f'{{"energy": {{"timeUnit": "QUARTER_OF_AN_HOUR", "unit": "Wh", "values": [{{"date": "{ISO_A}", "value": null}}, {{"date": "{ISO_B}", "value": 1000.0}}]}}}}', {"pv_kw": [0, 4]}),
    "solarman": (hybrid("Plant;Updated Time;Production Power(W);Consumption Power(W);Grid Power(W);Purchasing Power(W);Feed-in Power(W);Battery Power(W);Charging Power(W);Discharging Power(W)", "Casa;{i};{0};{1};9;{2};-{3};9;-{4};{5}"), HYBRID),
    "solis": ("Number;Time;DC Power PvMPPT1(W);Today Yield(kWh);Total Yield(kWh);Total Energy from Grid(kWh);Total Energy to Grid(kWh)\n" + "".join(f"1;14/06/2024 00:{m}:00 (UTC+02:00);9;{a};9;{b};{c}\n" for m, a, b, c in (("00", 0, 900, 70), ("15", 0, 900.5, 70), ("30", 1, 900.5, 70.75))), {"pv_kw": [0, 4], "load_kw": [2, 1]}),
    "solis-plant": (two("Number;Time;PV(W);Battery(W);Grid(W);Grid Load(W);Backup Load(W)", "1;{i};{0};{1};{2};{3};500", (0, -500, -1500, 1500), (4000, 1000, 2000, 500)), HYBRID),
    "sonnen-measurements": (hybrid("timestamp;production;consumption;battery_charge;battery_discharge;grid_feedin;grid_consumption;battery_state_of_charge;direct_consumption", "{i};{0};{1};{4};{5};{3};{2};50;9"), HYBRID),
    "sonnen-statistics": (hybrid("timestamp;produced_energy;consumed_energy;battery_charged_energy;battery_discharged_energy;grid_feedin_energy;grid_purchase_energy", "{i};{0};{1};{4};{5};{3};{2}", 250), HYBRID),
    "spain-cups": ("CUPS;Fecha;Hora;AE_kWh;AS_KWh;AE_AUTOCONS_kWh;REAL/ESTIMADO\nES1;14/06/2024;1;1,0;0;9;R\nES1;14/06/2024;2;0;2,0;9;R", NET),
    "stadtwerke-klagenfurt": (two("Typ;Anlage;Zähler;Zählpunkt;OBIS-Code;DatumUhrzeit;Verbrauch;Einheit", "Strom;94;;AT1;Lastprofil Wirk Bezug;{s};{0};kWh"), IMPORT),
    "stadtwerke-kufstein": (two(f"Datum;{POINT} - 1 Verbrauch (Verbrauch - Einheit kWh);{POINT} - 1 Verbrauch (Zählerstand)", "{s} - {e};{0};"), IMPORT),
    "stromnetz-graz": (two("Ablesezeitpunkt;Zaehlerstand Einheitstarif;Verbrauch Einheitstarif;Verbrauch Hochtarif", "{j};900,5;{0};0"), IMPORT),
    "sungrow": (hybrid("Zeit;PV-Ertrag(W);Netz(W);Batterie(W);Gesamtverbrauch(W)", "{i};{0};{6};{7};{1}"), HYBRID),
    "tauron": ("Data; Strefa; Wartość kWh;Rodzaj\n2024-06-14 1:00;T1;1,0;pobór\n2024-06-14 2:00;T1;0;pobór\n2024-06-14 1:00;T1;0;oddanie\n2024-06-14 2:00;T1;2,0;oddanie", NET),
    "tesla": (hybrid("timestamp;solar_power;battery_power;grid_power", "{i};{0};{7};{6}"), HYBRID),
    "tinetz": (two("Wirkenergie (kWh);;;Wirkenergie (kWh);;\nkWh;;;kWh;;\nDATE_FROM;DATE_TO;VALUE;DATE_FROM;DATE_TO;VALUE", "{1}.06.2024 00:00;{1}.06.2024 23:59;18,2;{s};{e};{0}", ("0,25", 14), ("0,5", 15)), IMPORT),
    "utilityapi": (two("meter_uid;interval_start;interval_end;interval_kWh;fwd_kWh;rev_kWh", "1;{i};{j};{0};9;9", ["0,25"], ["-0,5"]), NET),
    "vorarlberg-netz": (two("Zählpunkt;AT1\n\nBeginn der Messreihe;Ende der Messreihe;Messwert in kWh", "{s};{e};{0}"), IMPORT),
    "wiener-netze": (two(f"Datum;Zeit von;Zeit bis;Haus - {POINT} - Einspeiser [kWh]", "14.06.2024;{S};{E};{0}"), EXPORT),
    "zonneplan": (two("DateFrom;DateTo;ElectricityEpexPrice;ElectricityConsumptionUsageKwh;ElectricityProductionUsageKwh;GasUsageKwh", "{i};{j};1,5;{0};{1};9", ("0,25", 0), (0, "-0,5")), NET | {"spot_price": [1.5, 1.5]}),
}  # fmt: skip
