// These build the page's elements. A string always becomes a text node, so data is never read as markup.

// element returns a new element. The description is a tag with any classes, as in "p.note".
// A child may be a string, an element, a list of those, or anything false, which is left out.
export function element(description, ...children) {
  const [tag, ...classes] = description.split(".");
  const made = document.createElement(tag);
  made.classList.add(...classes);
  made.append(...children.flat(Infinity).filter(Boolean));
  return made;
}

// table returns a table whose cells know their headings, so that a narrow screen can stack them.
// A heading that starts with # is that of a column of numbers.
export function table(headings, rows) {
  const titles = headings.map((heading) => heading.replace("#", ""));
  const cell = (tag, content, column) => {
    const made = element(headings[column].startsWith("#") ? `${tag}.count` : tag, element("span", content));
    made.dataset.heading = titles[column];
    return made;
  };
  return element("table",
    element("thead", element("tr", titles.map((title, column) => cell("th", title, column)))),
    element("tbody", rows.map((row) => element("tr", row.map((content, column) => cell("td", content, column))))));
}

// tableCard returns a table under a title, or false if it has no rows.
export function tableCard(title, headings, rows) {
  return rows.length > 0 && element("section.card", element("h2", title), table(headings, rows));
}

// badge returns a short word on a colour. The tone is good, warn, bad or plain.
export function badge(text, tone) {
  return element(`span.badge.${tone}`, text);
}

// domainName leaves out the final dot.
export function domainName(name) {
  return element("code", name === "." ? name : name.replace(/\.$/, ""));
}

// getJSON returns the body of a reply, whatever its status. It fails only if there is no such body.
export async function getJSON(path, parameters = {}) {
  const query = new URLSearchParams(Object.entries(parameters).filter(([, value]) => value)).toString();
  const reply = await fetch(query ? `${path}?${query}` : path);
  return reply.json();
}
