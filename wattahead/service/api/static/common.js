// Text always goes in as text, so nothing that a user wrote can become markup.
export function element(tag, properties, ...children) {
  const made = Object.assign(document.createElement(tag), properties);
  made.append(...children);
  return made;
}

export function table(header, rows) {
  const row = (tag, cells) => element("tr", {}, ...cells.map((cell) => element(tag, {}, cell)));
  return element("table", {}, row("th", header), ...rows.map((cells) => row("td", cells)));
}

// Relative, to work behind a proxy's path, and without the credentials that `fetch` refuses.
export function send(path, body) {
  const url = new URL(path, location.origin + location.pathname);
  const post = { method: "POST", headers: { "Content-Type": "application/json" }, body };
  return fetch(url, body === undefined ? {} : post);
}

export async function ask(path, body) {
  const answer = await send(path, body && JSON.stringify(body));
  const content = await answer.json();
  if (!answer.ok) throw new Error(content.detail);
  return content;
}
