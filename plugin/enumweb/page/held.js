// This shows the operator a table's version that is held back, and what serving it would change.

import { element, table } from "./dom.js";
import { count, time } from "./format.js";
import { difference } from "./history.js";

export function heldCard(source) {
  const { since, reverted, changes } = source.held;
  return element("section.card.caution.held",
    element("h2", "A version of ", element("code", source.table), " is held"),
    element("p", reverted ? "It was reverted at " : "The guard has held it since ", time(since),
      ". The version before is served."),
    changes && [totals(changes), element("div.changes", moves(changes.moves), samples(changes.samples))],
    element("p", "To serve it, run ", element("code", `dialtree accept ${shellWord(source.table)}`), "."));
}

function totals({ rows, removed, changed, added }) {
  const share = (part) => rows > 0 && part > 0 && ` (${(100 * part / rows).toFixed(1)}%)`;
  return element("p", `Of ${count(rows)} rows it would `,
    element("strong", `remove ${count(removed)}`), share(removed), " and ",
    element("strong", `change ${count(changed)}`), share(changed), ", and it would ",
    element("strong", `add ${count(added)}`), ".");
}

function moves(list) {
  const uris = (routes) => routes.map((uri) => element("div", element("code", uri)));
  return list.length > 0 && [element("h3", "Largest moves"),
    table(["#Rows", "From", "To"], list.map((move) => [count(move.rows), uris(move.from), uris(move.to)]))];
}

function samples(list) {
  return list.length > 0 && [element("h3", "Samples"), table(["Row", "Change", "Routes"], list.map((sample) =>
    [element("code", sample.key), sample.change, difference(sample.before ?? [], sample.after ?? [])]))];
}

// shellWord quotes a name such as full-*.csv, so that the command can be pasted.
function shellWord(text) {
  return /^[\w./:+-]+$/.test(text) ? text : `'${text.replaceAll("'", "'\\''")}'`;
}
