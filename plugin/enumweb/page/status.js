// This shows the operator the zones, tables and clients, and puts whatever is stale or held at the top.

import { badge, domainName, element, getJSON, tableCard } from "./dom.js";
import { count, duration, time } from "./format.js";
import { heldCard } from "./held.js";
import { countsCard, trafficCard } from "./traffic.js";

const refreshInterval = 5000; // It is in milliseconds.
const maxCauseLines = 5;

// followStatus keeps the status current, and passes each list of clients to onClients.
export async function followStatus(onClients) {
  try {
    const status = await getJSON("v1/status");
    replace("stale", staleNotice(status), ...heldTables(status).map(heldCard));
    replace("server", server(status.server));
    replace("status", trafficCard(status), zones(status), tables(status), countsCard(status));
    onClients(status.clients);
  } catch {
    replace("stale", element("section.card.alarm", element("h2", "The server does not answer"),
      element("p", "What is below may be out of date.")));
  }
  setTimeout(followStatus, refreshInterval, onClients);
}

// replace leaves alone what has not changed, so that a selection stays and an alert is not read out again.
function replace(id, ...sections) {
  const place = document.getElementById(id);
  const wanted = sections.filter(Boolean);
  if (wanted.length !== place.children.length) {
    place.replaceChildren(...wanted);
    return;
  }
  for (const [index, section] of wanted.entries()) {
    if (!section.isEqualNode(place.children[index]) && !holdsSelection(place.children[index])) {
      place.children[index].replaceWith(section);
    }
  }
}

// holdsSelection lets the operator copy an address from a card whose rates change all the time.
function holdsSelection(section) {
  const selection = document.getSelection();
  return section.matches(".traffic") && !selection.isCollapsed && section.contains(selection.anchorNode);
}

function server({ host, version, uptimeSeconds }) {
  return element("span", element("strong", host), ` · version ${version} · up ${duration(uptimeSeconds)}`);
}

function heldTables(status) {
  return status.zones.flatMap((zone) => zone.tables).filter((source) => source.held);
}

// staleNotice leaves out the plain holds, which have cards of their own.
function staleNotice(status) {
  if (!status.stale) {
    return null;
  }
  const faults = [
    ...status.zones.flatMap((zone) => [
      { name: zone.origin, cause: zone.cause },
      ...[zone.master, ...zone.tables].filter(Boolean),
    ]),
    ...status.files,
  ].filter((source) => source.cause && !(source.held && source.cause.startsWith(`table ${source.table} is held`)));
  if (faults.length === 0 && heldTables(status).length > 0) {
    return null;
  }
  return element("section.card.alarm", element("h2", "Some data is stale"), faults.map((source) => [
    element("p", element("code", source.name), source.lastLoad && [" is served as of ", time(source.lastLoad)]),
    element("pre", firstLines(source.cause)),
  ]));
}

function firstLines(text) {
  const lines = text.split("\n");
  const more = lines.length - maxCauseLines;
  return more > 0 ? [...lines.slice(0, maxCauseLines), `… and ${more} more lines`].join("\n") : text;
}

function zones(status) {
  const headings = ["Zone", "State", "#Serial", "#Records", "#Updates", "Last change"];
  return tableCard("Zones", headings, status.zones.map((zone) => [
    domainName(zone.origin),
    zone.loaded ? state(zone) : badge("no data", "bad"),
    zone.loaded ? String(zone.serial) : "–",
    count(zone.records),
    count(zone.updatedRecords),
    time(zone.changed ?? zone.master?.lastLoad),
  ]));
}

function tables(status) {
  const rows = status.zones.flatMap((zone) => zone.tables.map((source) => [
    [element("code", source.name), source.table !== source.name && element("div.note", source.table)],
    [state(source), source.badRows && [" ", badge(`${count(source.badRows)} bad rows`, "warn")]],
    domainName(zone.origin),
    count(source.entries),
    [count(source.pending), source.nextChange && [", from ", time(source.nextChange)]],
    source.time ? duration(source.ageSeconds) : "–",
    time(source.lastLoad),
  ]));
  return tableCard("Tables", ["Table", "State", "Zone", "#Entries", "#Pending", "#Age", "Last load"], rows);
}

function state(source) {
  if (source.held) {
    return badge("held", "warn");
  }
  return source.stale ? badge("stale", "bad") : badge("current", "good");
}
