// Package serial numbers the versions of a zone, and keeps the steps between them for IXFR.
//
// [Next] is the one rule that gives a version its serial, and says whether a secondary may reach it
// by an increment. A [History] holds the latest increments, and a [Stored] is what a state file has of them.
package serial
