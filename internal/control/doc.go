// Package control lets commands talk to a running server, by HTTP on the sockets beside each zone's state file.
//
// The file system decides who may connect to which socket, so a request carries no credentials.
// [Serve] is the server's side, and a [Client] is a command's. [Zones] finds the zones of a Corefile.
//
// The routes are no public interface: a command and its server are of one release.
package control
