// This is the page's form. The question is kept in the URL, so that it can be shared, and Back works.

import { element, getJSON } from "./dom.js";
import { timeline } from "./history.js";
import { refusalCard, sipCards } from "./preview.js";
import { followStatus } from "./status.js";
import { treeCard } from "./tree.js";

const isAdmin = "admin" in document.body.dataset;
const form = document.getElementById("search");
const numberField = document.getElementById("number");
const clientField = document.getElementById("client");
const message = document.getElementById("message");
const trees = document.getElementById("trees");
const hint = message.textContent;

// latest counts the look-ups, so that a slow reply cannot replace that to a later question.
let latest = 0;

function show(text, cards, isError) {
  message.textContent = text;
  message.classList.toggle("error", isError);
  trees.replaceChildren(...cards);
  trees.removeAttribute("aria-busy");
}

// describe adds to a tree's look-up its registration and, for the operator, its explanation and history.
async function describe(lookup, client) {
  const branch = lookup.tree === "user" ? "" : lookup.tree;
  const [registration, explanation, changes] = await Promise.all([
    lookup.domain && getJSON(`rdap/domain/${encodeURIComponent(lookup.domain)}`),
    isAdmin && getJSON(`v1/explain/${lookup.number}`, { branch, client }),
    isAdmin && getJSON(`v1/history/${lookup.number}`, { branch }),
  ]);
  // The explanation's own look-up is the one that goes with it, should the data have just changed.
  return treeCard(explanation.lookup ?? lookup, registration, explanation, timeline(changes, client));
}

async function lookUp(input, client) {
  const [lookups, preview] = await Promise.all([
    getJSON(`v1/trees/${encodeURIComponent(input)}`, { client }),
    isAdmin ? getJSON(`v1/preview/${encodeURIComponent(input)}`, { client }) : {},
  ]);
  if (!Array.isArray(lookups)) {
    return [lookups.reason, sipCards(preview), true];
  }
  const trees = await Promise.all(lookups.map((lookup) => describe(lookup, client)));
  const cards = [refusalCard(preview, client), ...trees, ...sipCards(preview)].filter(Boolean);
  const routes = lookups.reduce((sum, lookup) => sum + lookup.routes.length, 0);
  const counted = routes === 1 ? "1 route" : `${routes || "no"} routes`;
  return [`${lookups[0].number} has ${counted} here${client ? ` for ${client}` : ""}.`, cards, false];
}

async function answerURL() {
  const asked = new URLSearchParams(location.search);
  const number = asked.get("number") ?? "";
  const client = isAdmin ? asked.get("client") ?? "" : "";
  const turn = ++latest;
  numberField.value = number;
  clientField.value = client;
  document.title = number ? `${number} · dialtree` : "dialtree";
  if (!number) {
    show(hint, [], false);
    return;
  }
  trees.setAttribute("aria-busy", "true");
  const outcome = await lookUp(number, client).catch(() => ["The server did not answer. Try again.", [], true]);
  if (turn === latest) {
    show(...outcome);
  }
}

// offerClients fills the list of clients, and leaves it alone while they stay the same.
function offerClients(clients) {
  const names = clients.map((client) => client.name).filter((name) => name !== "others");
  const offered = [...clientField.options].slice(1).map((option) => option.value);
  if (JSON.stringify(names) === JSON.stringify(offered)) {
    return;
  }
  const anyone = element("option", "others");
  anyone.value = "";
  clientField.replaceChildren(anyone, ...names.map((name) => new Option(name, name)));
  clientField.value = new URLSearchParams(location.search).get("client") ?? "";
  document.getElementById("client-field").hidden = names.length === 0;
}

form.addEventListener("submit", (event) => {
  event.preventDefault();
  const asked = new URLSearchParams({ number: numberField.value.trim() });
  if (clientField.value) {
    asked.set("client", clientField.value);
  }
  if (location.search !== `?${asked}`) {
    history.pushState(null, "", `?${asked}`);
  }
  answerURL();
});
window.addEventListener("popstate", answerURL);

answerURL();
if (isAdmin) {
  followStatus(offerClients);
}
