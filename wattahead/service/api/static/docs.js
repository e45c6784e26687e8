import { ask, element, send, table } from "./common.js";

const [api, sites] = await Promise.all([ask("openapi.json"), ask("v1/sites")]);
const resolve = (schema) => api.components.schemas[schema.$ref?.split("/").pop()] ?? schema;
const bodyOf = (message) => message?.content?.["application/json"]?.schema;

function typeName(schema) {
  if (schema.anyOf) return schema.anyOf.map(typeName).join(" or ");
  if (schema.items) return `list of ${typeName(schema.items)}`;
  const range = "maximum" in schema && schema.maximum < 1e6 ? ` ${schema.minimum} to ${schema.maximum}` : "";
  const name = schema.enum?.join(", ") ?? schema.format ?? schema.type ?? resolve(schema).title;
  return name + range;
}

function example(schema) {
  return schema.items ? [example(schema.items)] : resolve(schema).examples?.[0] ?? {};
}

function fields(title, schema) {
  const object = resolve(schema.items ?? schema);
  const rows = Object.entries(object.properties ?? {}).map(([name, field]) => [
    name,
    [typeName(field) + (object.required?.includes(name) ? "." : ", optional."), field.description].join(" "),
  ]);
  const heading = element("p", {}, `${title}: ${typeName(schema)}. ${object.description ?? ""}`);
  return rows.length ? [heading, table(["Field", "Value"], rows)] : [heading];
}

// The types that a body or an answer refers to, such as an instruction within a plan.
function nested(schema) {
  const inner = JSON.stringify(resolve(schema.items ?? schema)).matchAll(/"\$ref":"([^"]+)"/g);
  return [...new Set([...inner].map((match) => match[1]))].flatMap(($ref) => fields("Part", { $ref }));
}

function trial(path, { parameters = [], requestBody }) {
  const inputs = parameters.map(({ name, schema, in: place }) =>
    element("input", { name, value: place === "path" ? sites[0] : schema.default ?? "" }));
  const body = requestBody &&
    element("textarea", { rows: 4, value: JSON.stringify(example(bodyOf(requestBody))) });
  const result = element("pre", {});
  async function onsubmit(event) {
    event.preventDefault();
    if (body && !confirm("The service will take this as real, and keep it. Send?")) return;
    const { name, ...query } = Object.fromEntries(new FormData(event.target));
    const given = new URLSearchParams(Object.entries(query).filter(([, value]) => value));
    const answer = await send(`.${path.replace("{name}", encodeURIComponent(name))}?${given}`, body?.value);
    result.textContent = `${answer.status}\n${await answer.text()}`;
  }
  return element("form", { onsubmit },
    ...inputs.map((input, i) => element("label", {}, `${input.name}: ${typeName(parameters[i].schema)}`, input)),
    body ? element("label", {}, "body", body) : "",
    element("button", {}, "Send to the live service"), result);
}

const main = document.querySelector("main");
main.append(element("p", {}, api.info.description));
for (const [path, methods] of Object.entries(api.paths)) {
  for (const [method, route] of Object.entries(methods)) {
    const messages = { Body: bodyOf(route.requestBody), Answer: bodyOf(route.responses[200]) };
    main.append(element("details", {},
      element("summary", {}, `${method.toUpperCase()} ${path}`),
      element("p", {}, route.description),
      trial(path, route),
      ...Object.entries(messages).flatMap(([title, schema]) =>
        schema ? [...fields(title, schema), ...nested(schema)] : [])));
  }
}
