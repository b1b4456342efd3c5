// This shows the operator who asks, and how fast: each client beside its limit, and the busiest unknown addresses.

import { badge, element, table, tableCard } from "./dom.js";
import { count, duration, perSecond } from "./format.js";

const maxClients = 50;
const outcomes = ["found", "not_found", "refused", "limited", "failed"];

const sum = (numbers) => numbers.reduce((total, number) => total + number, 0);
const rateOf = (client) => sum(Object.values(client.perSecond));

// busiest puts first who asks most now, and then who has asked most.
function busiest(clients) {
  const asked = (client) => sum(Object.values(client.counts));
  return clients.toSorted((a, b) => rateOf(b) - rateOf(a) || asked(b) - asked(a)).slice(0, maxClients);
}

export function trafficCard(status) {
  if (status.clients.length === 0) {
    return element("section.card.traffic", element("h2", "Who is asking"),
      element("p.note", "To see that, add ", element("code", "clients"), " with the line ",
        element("code", "others allow"), " to this server block."));
  }
  const rows = busiest(status.clients).map((client) => [
    [client.name, " ", state(client)],
    element("strong", perSecond(rateOf(client))),
    limit(client),
    protocols(client),
    plot(client, status.sampleSeconds),
  ]);
  const hidden = status.clients.length - rows.length;
  return element("section.card.traffic", element("h2", "Who is asking"),
    table(["Client", "#Now", "#Limit", "By protocol", "Last 5 minutes"], rows),
    hidden > 0 && element("p.note", `${count(hidden)} quieter clients are not shown.`),
    strangers(status.strangers));
}

function state(client) {
  if (client.limitedPerSecond > 0) {
    return badge(`${perSecond(client.limitedPerSecond)} over its limit`, "bad");
  }
  return { refuse: badge("refused", "plain"), drop: badge("dropped", "plain") }[client.access];
}

function limit(client) {
  if (!client.rate) {
    return "none";
  }
  return [`${count(client.rate)}/s`, client.name === "others" && element("div.note", "for each /24 or /56")];
}

function protocols(client) {
  const used = Object.entries(client.perSecond).filter(([, rate]) => rate > 0).sort((a, b) => b[1] - a[1]);
  if (used.length === 0) {
    return "–";
  }
  return used.map(([name, rate]) =>
    [element("span.protocol", element("span.kind", name.toUpperCase()), " ", perSecond(rate)), " "]);
}

function shape(tag, attributes) {
  const made = document.createElementNS("http://www.w3.org/2000/svg", tag);
  for (const [name, value] of Object.entries(attributes)) {
    made.setAttribute(name, value);
  }
  return made;
}

// plot draws the recent rates, and the limit as a dashed line once the client comes near it.
function plot(client, sampleSeconds) {
  const rates = [...client.history, rateOf(client)];
  const peak = Math.max(...rates);
  if (client.history.length === 0) {
    return "–";
  }
  const [width, height] = [180, 30];
  // The limit of strangers is for each network, so their sum cannot be held against it.
  const showsLimit = client.name !== "others" && client.rate > 0 && client.rate <= 4 * peak;
  const top = Math.max(peak, showsLimit ? client.rate : 0);
  const y = (rate) => (height - 1 - (height - 2) * rate / top).toFixed(1);
  const points = rates.map((rate, i) => `${(width * i / (rates.length - 1)).toFixed(1)},${y(rate)}`).join(" ");
  const label = `At most ${perSecond(peak)} in the last ${duration(client.history.length * sampleSeconds)}`;
  const svg = shape("svg", { viewBox: `0 0 ${width} ${height}`, width, height, role: "img", "aria-label": label });
  svg.append(
    shape("polygon", { class: "area", points: `0,${height} ${points} ${width},${height}` }),
    shape("polyline", { class: "line", points }));
  if (showsLimit) {
    svg.append(shape("line", { class: "limit", x1: 0, x2: width, y1: y(client.rate), y2: y(client.rate) }));
  }
  return element("span.plot", svg, element("span.note", `peak ${perSecond(peak)}`));
}

function strangers(list) {
  return list.length > 0 && element("div.strangers", element("h3", "Busiest unknown addresses"),
    table(["Address", "#Now"], list.map((one) => [element("code", one.address), perSecond(one.perSecond)])));
}

export function countsCard(status) {
  const headings = ["Client", "#Found", "#Not found", "#Refused", "#Limited", "#Failed"];
  return tableCard("Look-ups since the start", headings, busiest(status.clients).map((client) =>
    [client.name, ...outcomes.map((outcome) => count(client.counts[outcome]))]));
}
