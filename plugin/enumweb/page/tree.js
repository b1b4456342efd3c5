// This draws what one tree has for a number: its routes, the path to them, and its registration.

import { badge, domainName, element, table } from "./dom.js";

const sourceNames = { update: "Accepted update", master: "Master file", primary: "Primary server", table: "Table" };
const viaNames = { wildcard: "Wildcard", delegation: "Delegation", dname: "DNAME" };

export function treeCard(lookup, registration, explanation, timeline) {
  const title = lookup.tree === "user" ? "User tree" : ["Branch ", element("code", lookup.tree)];
  return element("section.card.tree",
    element("div.title", element("h2", title), verdict(lookup)),
    lookup.domain && element("p.domain", domainName(lookup.domain)),
    routes(lookup),
    lookup.warnings?.map((warning) => element("p.error", `Routes may be missing: ${warning}`)),
    element("div.details", explanation?.steps?.length > 0 && path(explanation), registered(registration)),
    leftOut(explanation),
    timeline);
}

function verdict(lookup) {
  if (lookup.status === "found") {
    return badge("found", "good");
  }
  if (lookup.status === "not-found") {
    return badge("not found", "plain");
  }
  return lookup.delegation ? badge("delegated", "warn") : badge("cannot tell", "bad");
}

function routes(lookup) {
  if (lookup.delegation) {
    const { zone, server } = lookup.delegation;
    return element("p", domainName(zone), " is delegated to ", domainName(server), ", which has the routes.");
  }
  if (lookup.routes.length === 0) {
    return element("p.note", lookup.reason);
  }
  return table(["#Order", "#Pref", "Service", "URI"], lookup.routes.map((route) =>
    [String(route.order), String(route.preference), route.service, element("code.uri", route.uri)]));
}

// path lists the stops from the apex to the source that answers, and below each source what it overrides.
function path({ lookup, apex, steps }) {
  const stops = [stop("Apex", domainName(apex)), branchStop(lookup)];
  for (const [index, step] of steps.entries()) {
    if (index > 0) {
      stops.push(stop("Leads to", domainName(step.name)));
    }
    if (step.zone !== steps[index - 1]?.zone) {
      stops.push(stop("Zone", domainName(step.zone)));
    }
    if (step.via in viaNames) {
      stops.push(stop(viaNames[step.via], domainName(step.owner)));
    }
    if (step.sources.length === 0) {
      stops.push(element("li.lost", element("span.kind", "No source"), element("div", "Nothing has this name.")));
    }
    stops.push(step.sources.map(sourceStop));
  }
  return element("div", element("h3", "Why"), element("ol.path", stops));
}

function stop(kind, ...content) {
  return element("li", element("span.kind", kind), element("div", content));
}

// branchStop shows the number with the label where the branch location record has put it.
function branchStop(lookup) {
  const labels = lookup.domain.split(".");
  const after = labels.findIndex((label) => !/^\d$/.test(label));
  if (lookup.tree === "user" || after < 0) {
    return null;
  }
  const split = lookup.number.length - after;
  return stop("Branch", element("code",
    lookup.number.slice(0, split), " ", element("mark", labels[after]), " ", lookup.number.slice(split)));
}

function sourceStop(source) {
  const made = stop(sourceNames[source.kind],
    source.name && [element("code", source.name), " "],
    source.wins ? badge("answers", "good") : badge("overridden", "plain"),
    source.row && element("div", "row ", element("code", source.row)),
    source.records.map((record) => element("div.record", element("code", record))));
  made.classList.add(source.wins ? "won" : "lost");
  return made;
}

// leftOut lists the rows of the tables' files that have the number, but are not served for it.
function leftOut(explanation) {
  const { leftOut: rows = [], unsearched = [] } = explanation || {};
  return rows.length + unsearched.length > 0 && element("div.left-out",
    element("h3", "Rows that are not served"),
    rows.length > 0 && table(["Line", "Row", "Why"], rows.map((row) =>
      [element("code", `${row.file}:${row.line}`), element("code", row.row), row.why])),
    unsearched.length > 0 && element("p.note", `Not searched, being too large or held: ${unsearched[0]}`,
      unsearched.length > 1 && ` and ${unsearched.length - 1} more`));
}

// registered shows an RDAP domain. A name that is free, or not this server's, has nothing to show.
function registered(domain) {
  if (!domain || [403, 404, 422].includes(domain.errorCode)) {
    return null;
  }
  const heading = element("h3", "Registration");
  if (domain.errorCode) {
    return element("div", heading, element("p.error", domain.description.join(" ")));
  }
  const facts = [
    domain.handle && ["Handle", domain.handle],
    ["Status", domain.status.join(", ")],
    ...(domain.entities ?? []).map((entity) => [rolesOf(entity), nameOf(entity)]),
    ...(domain.nameservers ?? []).map((server) => ["Name server", domainName(server.ldhName)]),
    ...(domain.events ?? []).map((event) => [event.eventAction, event.eventDate.slice(0, 10)]),
    ...(domain.remarks ?? []).map((remark) => [remark.title, remark.description.join(": ")]),
  ].filter(Boolean);
  const link = element("a", "RDAP");
  link.href = `rdap/domain/${encodeURIComponent(domain.ldhName)}`;
  return element("div", heading,
    element("dl", facts.map(([term, value]) => [element("dt", term), element("dd", value)])),
    element("p.note", domain.redacted && "Some fields are hidden. ", "The whole record is in ", link, "."));
}

function rolesOf(entity) {
  const unregistered = (entity.remarks ?? []).filter((remark) => remark.title === "Role");
  const words = unregistered.map((remark) => remark.description[0].replace(/([a-z])([A-Z])/g, "$1 $2"));
  return [...(entity.roles ?? []), ...words].join(", ");
}

function nameOf(entity) {
  const valuesOf = (name) => entity.vcardArray[1].filter((property) => property[0] === name).map((found) => found[3]);
  const known = new Set(["fn", "org", "email"].flatMap(valuesOf).filter(Boolean));
  return [[...known].join(", "), " ", element("span.note", `(${entity.handle})`)];
}
