// Package e164 holds telephone numbers, ranges of them, and their domain names.
//
// A [Number] packs up to 15 digits into 64 bits that sort in DNS order, and also serves as a
// prefix. A [Range] is a run of Numbers of one length. [Parse] and [ParseBlock] read them as people
// write them, and each error names the fix.
//
// Both types are small values without pointers. They are compared with == and passed by value.
package e164
