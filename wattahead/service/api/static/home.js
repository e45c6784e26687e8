import { ask, element, table } from "./common.js";

const REFRESH_MS = 30000;
const ASSUMED_SOC = 0.5;
const TARGETS = { pv: ["PV", "#E69F00"], wind: ["Wind", "#56B4E9"], load: ["Load", "#0072B2"] };
const query = new URLSearchParams(location.search);

function part(id) {
  const found = document.getElementById(id);
  found.closest("section")?.removeAttribute("hidden");
  return found;
}

const fixed = (value, digits) => (value == null ? "–" : (+value.toFixed(digits) + 0).toFixed(digits));
const kw = (value) => `${fixed(value, 2)} kW`;
const percent = (value) => (value == null ? "–" : `${Math.round(100 * value)}%`);

// Swedish writes dates in the ISO order, which is also what Plotly reads.
function clock(timeZone) {
  const format = new Intl.DateTimeFormat("sv", { timeZone, dateStyle: "short", timeStyle: "short" });
  return (time) => format.format(new Date(time));
}

function age(seconds) {
  if (seconds === null) return "no measurements yet";
  if (seconds === 0) return "measurements up to date";
  const [count, unit] =
    seconds < 7200 ? [seconds / 60, "minutes"]
    : seconds < 172800 ? [seconds / 3600, "hours"]
    : [seconds / 86400, "days"];
  return `measurements ${Math.round(count)} ${unit} old`;
}

function plot(id, x, unit, traces, more = {}) {
  const layout = {
    margin: { l: 44, r: 40, t: 28, b: 40 },
    font: { family: "system-ui, sans-serif", size: 12, color: "#1f2933" },
    legend: { orientation: "h", x: 0, y: 1, yanchor: "bottom", traceorder: "normal" },
    hovermode: "x unified",
    // Fixed axes leave a finger free to scroll the page.
    dragmode: false,
    xaxis: { fixedrange: true, range: [x[0], x.at(-1)], tickformat: "%H:%M<br>%a", tickangle: 0 },
    yaxis: { fixedrange: true, title: { text: unit }, rangemode: "tozero", hoverformat: ".2f" },
    ...more,
  };
  const lines = traces.map((trace) => ({ x, mode: "lines", ...trace }));
  Plotly.react(part(id), lines, layout, { displayModeBar: false, responsive: true });
}

function showForecast(id, forecast, x) {
  const edge = { line: { width: 0 }, showlegend: false, hoverinfo: "skip" };
  const traces = Object.entries(TARGETS).flatMap(([key, [name, color]]) =>
    forecast[key] ? [
      { ...edge, y: forecast[key].q05 },
      { ...edge, y: forecast[key].q95, fill: "tonexty", fillcolor: `${color}33` },
      ...(forecast[key].measured ? [
        { name: `${name} forecast`, y: forecast[key].mean, line: { color, width: 1, dash: "dot" } },
        { name, y: forecast[key].measured, line: { color, width: 1.5 } },
      ] : [{ name, y: forecast[key].mean, line: { color } }]),
    ] : []);
  plot(id, x, "kW", traces);
}

function definitions(facts) {
  return Object.entries(facts).map(([name, value]) =>
    element("div", {}, element("dt", {}, name), element("dd", {}, `${value}`)));
}

function showControl({ driver, override }, local) {
  const doing = { pause: "Paused on self-consumption", charge: "Charging by your order" };
  part("overridden").textContent = override ? `${doing[override.mode]} until ${local(override.until)}.` : "";
  part("override").querySelector("[value=auto]").disabled = !override;
  if (!driver) return;
  const writes = driver.control
    ? `Written to ${driver.name}:`
    : `Nothing is written without control = true. This would go to ${driver.name}:`;
  const listed = Object.keys(driver.settings).length ? writes : "";
  part("driver").textContent = `${driver.released ?? ""} ${listed}`;
  part("settings").replaceChildren(...definitions(driver.settings));
  const timer = driver.lapses_after_s
    ? `If this service stops, the battery returns to self-consumption within ${driver.lapses_after_s} s.`
    : "The hardware has no timer: after a crash or a lost link, it keeps its last setting.";
  part("safety").textContent = `${driver.writes_today} of ${driver.daily_writes} writes used today. ${timer}`;
}

function showAway({ away }) {
  const periods = away.map(({ start, end }) => `Away from ${start}, back on ${end}.`);
  part("absences").textContent = periods.join(" ") || "Mark them, and plans expect the load of an empty site.";
}

// `body` makes the request from the form's fields and the button that was pressed.
function postOnSubmit(id, path, body) {
  const form = document.getElementById(id);
  form.onsubmit = async (event) => {
    event.preventDefault();
    const refusal = form.querySelector(".refusal");
    refusal.textContent = "";
    await ask(path, body(form.elements, event.submitter.value))
      .then(refresh, (error) => void (refusal.textContent = error.message));
  };
}

function action({ grid_setpoint_kw: grid, battery_min_kw: low, battery_max_kw: most, max_import_kw: limit }) {
  const small = 0.005;
  // Up to the import limit, a set-point there only holds the battery at its lower bound.
  const high = grid >= limit ? low : most;
  if (high - low < small && Math.abs(high) < small) return "Hold the charge";
  if (high - low < small) return `${high > 0 ? "Discharge" : "Charge"} at ${kw(Math.abs(high))}`;
  if (high < -small) return `Charge at ${kw(-high)} or more`;
  if (low > small) return `Discharge at ${kw(low)} or more`;
  if (grid > small) return `Keep import at ${kw(grid)}`;
  if (grid < -small) return `Keep export at ${kw(-grid)}`;
  if (high < small) return "Store any surplus, and do not discharge";
  return low > -small ? "Cover the load, and do not charge" : "Cover the load and store any surplus";
}

function showPlan(plan, assumed, x, currency) {
  const told = plan.instruction;
  part("action").textContent = assumed ? "The battery has no instruction" : action(told);
  part("reason").textContent = assumed
    ? `No state of charge is known for this step. From ${percent(ASSUMED_SOC)}, the plan would be: ${plan.reason}`
    : plan.reason;
  const facts = {
    "State of charge": percent(plan.initial_soc),
    "Grid setpoint": kw(told.grid_setpoint_kw),
    "Battery range": `${fixed(told.battery_min_kw, 1)} to ${fixed(told.battery_max_kw, 1)} kW`,
    "Export limit": told.max_export_kw === null ? "none" : kw(told.max_export_kw),
    "Charge kept": `${percent(told.min_soc ?? 0)} to ${percent(told.max_soc ?? 1)}`,
    ...(told.max_import_kw == null ? {} : { "Import limit": kw(told.max_import_kw) }),
    ...(told.max_pv_kw == null ? {} : { "PV limit": kw(told.max_pv_kw) }),
  };
  part("instruction").replaceChildren(...definitions(assumed ? {} : facts));
  const steps = (name, y, color) => ({ name, y, line: { color, shape: "hv" } });
  const charge = [plan.initial_soc, ...plan.soc.slice(0, -1)];
  plot("plan", x, "kW", [
    steps("Discharge", plan.battery_kw, "#009E73"),
    steps("Import", plan.grid_kw, "#CC79A7"),
    { name: "Level", y: charge, yaxis: "y2", line: { color: "#7F7F7F", dash: "dot" } },
  ], {
    yaxis2: {
      overlaying: "y", side: "right", range: [0, 1], dtick: 0.25, tickmode: "linear",
      tickformat: ".0%", showgrid: false, zeroline: false, fixedrange: true,
    },
  });
  // Plotly reads tags in a title.
  plot("prices", x, `${currency.replaceAll("<", "&lt;")} per kWh`, [
    steps("Import", plan.import_price, "#D55E00"),
    steps("Export", plan.export_price, "#0072B2"),
  ]);
}

function showSavings({ savings, currency }, local) {
  const money = (value) => `${fixed(value, 2)} ${currency}`.trim();
  const basis = { metered: "by the grid meter", simulated: "if the instructions were followed" };
  part("savings").textContent = savings ? money(savings.savings) : "Nothing to compare yet";
  part("bills").textContent = savings
    ? `Since ${local(savings.since)}: ${money(savings.bill)} ${basis[savings.basis]}, against ${money(savings.self_consumption_bill)}.`
    : "It starts once a step with an instruction has been measured.";
}

function showHealth(status) {
  const rows = Object.entries(status.model_versions).map(([key, version]) => {
    const found = status.health[key] ?? {};
    const ratio = found.error_ratio == null ? "–" : `${fixed(found.error_ratio, 2)}×`;
    return [TARGETS[key][0], version, ratio, fixed(found.bias_kw, 2), percent(found.coverage)];
  });
  const header = ["Target", "Version", "Error against training", "Bias, kW", "In the band"];
  part("health").replaceChildren(table(header, rows));
  part("training").textContent = status.last_training;
}

function showWarnings(texts) {
  const notes = [...new Set(texts)].map((text) => element("p", { className: "warning" }, text));
  part("warnings").replaceChildren(...notes);
}

async function refresh() {
  const names = await ask("v1/sites");
  const name = query.get("site") ?? names[0];
  const link = (site) => element("a", { href: `?${new URLSearchParams({ site })}` }, site);
  part("sites").replaceChildren(...(names.length > 1 ? names.map(link) : []));
  const root = `v1/sites/${encodeURIComponent(name)}`;
  const at = query.get("at");
  const status = await ask(root);
  const forecast = await ask(`${root}/forecast?${new URLSearchParams(at ? { at } : {})}`);
  const local = clock(status.timezone);
  const x = forecast.time.map(local);
  document.title = `${name} · Wattahead`;
  part("name").textContent = name;
  part("about").textContent = `Step of ${x[0]}, ${status.timezone} · ${age(forecast.measurement_age_s)}`;
  showForecast("forecast", forecast, x);
  part("credits").textContent = status.credits.join(" · ");
  showHealth(status);
  showAway(status);
  postOnSubmit("away", `${root}/away`, ({ start, end }, button) =>
    ({ start: start.value, end: end.value, away: button === "away" }));
  const degraded = [...forecast.warnings];
  if (status.has_battery) {
    showSavings(status, local);
    showControl(status, local);
    postOnSubmit("override", `${root}/override`, ({ hours }, mode) =>
      mode === "auto" ? { mode } : { mode, hours: hours.valueAsNumber });
    const told = at ? null : await ask(`${root}/plan`).catch(() => null);
    const plan = told ?? await ask(`${root}/plan`, { soc: ASSUMED_SOC, at: forecast.origin })
      .catch((error) => void degraded.push(error.message));
    if (plan) {
      showPlan(plan, !told, x, status.currency);
      degraded.push(...plan.warnings);
    }
  }
  const reasons = [...new Set(degraded)].join(" ");
  const alerts = status.alerts.filter((text) => !degraded.includes(text));
  showWarnings([...(reasons ? [`Degraded. ${reasons}`] : []), ...alerts]);
  const review = await ask(`${root}/review`);
  showForecast("review", review, review.time.map(local));
}

async function keepFresh() {
  await refresh().catch((error) => showWarnings([`This page is out of date: ${error.message}`]));
  setTimeout(keepFresh, REFRESH_MS);
}

keepFresh();
