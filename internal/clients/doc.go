// Package clients says who may ask, and how often, and counts what each one has asked. It does no I/O.
//
// # Types
//
// A [Roster] collects clients and their networks from the Corefile and the clients file, and
// makes a [List]. The List names the client at an address, by the longest matching network.
// Everybody else is a stranger, and counts under the name [Others].
//
// A [Gate] is the List of one server block together with the allowances that its rates draw on.
// Every front calls [Gate.Admit] for each request and gets a [Pass], which has the [Verdict]
// and counts the [Outcome]. A [Front] is one listener and its protocol, as the metric labels them.
//
// A Gate's [Records] are the [Log]s that each look-up goes to, and the [Bill] that counts it.
// Package lookuplog writes both to files. [Traffic] is a client's recent rates, for the admin page.
//
// # Memory
//
// A List never changes, and an edit replaces it whole. Counts belong to the process, and
// allowances go from Gate to Gate, both by the client's name. So no reload resets either.
// Strangers draw on a table of fixed size, which no named client uses.
// Admit waits for no lock and allocates nothing, except when a client first uses a front,
// and once in each [SampleInterval] in which strangers ask.
package clients
