// Package version has dialtree's own version, for the commands and the admin page.
package version

// Number is that of this release.
const Number = "0.1.0"
