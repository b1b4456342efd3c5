// This draws the changes of a number in one tree as a timeline, the newest first.

import { badge, element } from "./dom.js";
import { time } from "./format.js";

const shownAtOnce = 6;
const maxEntries = 200;

// timeline takes the reply of /v1/history. Without a journal, that has only a reason.
// A client with lines of its own is shown the changes of its own routes.
export function timeline(history, client) {
  if (!history?.changes) {
    return null;
  }
  const entries = history.changes.slice(-maxEntries).reverse()
    .map((change) => entry({ ...change, ...change.clients?.[client] }));
  const older = entries.slice(shownAtOnce);
  return element("div.history", element("h3", "History"),
    entries.length > 0 && element("ol.path.timeline", entries.slice(0, shownAtOnce)),
    older.length > 0 &&
      element("details", element("summary", `${older.length} older`), element("ol.path.timeline", older)),
    element("p.note",
      entries.length === 0 && "No change is recorded. ",
      (history.more || history.changes.length > maxEntries) &&
        ["There are more; ", element("code", "dialtree history"), " lists them all. "],
      history.reaches && ["The journal reaches back to ", time(history.reaches), "."]));
}

function entry(change) {
  // A stronger source may hide a change. What the source itself has then is still worth seeing.
  const hidden = same(change.before, change.after) && !same(change.source_before ?? [], change.source_after ?? []);
  const [before, after] = hidden ? [change.source_before, change.source_after] : [change.before, change.after];
  const made = element("li", element("span.kind", time(change.time)), element("div",
    element("div",
      change.source && element("code", change.source),
      change.by && change.by !== change.source && [" by ", element("code", change.by)],
      change.key && element("span.note", ` for ${change.key}`),
      hidden && [" ", badge("overridden", "plain")]),
    change.note && element("div.note", change.note),
    difference(before ?? [], after ?? [])));
  made.classList.add(hidden || change.kind !== "change" ? "lost" : "won");
  return made;
}

function same(these, those) {
  return JSON.stringify(these) === JSON.stringify(those);
}

// difference lists the routes that have gone, and then all that there are afterwards.
export function difference(before, after) {
  const line = (tag, uri) => element("div.route", element(tag, element("code", uri)));
  return [
    before.filter((uri) => !after.includes(uri)).map((uri) => line("del", uri)),
    after.map((uri) => line(before.includes(uri) ? "span" : "ins", uri)),
  ];
}
