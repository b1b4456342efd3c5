// Package coredns is what all our plugins need from CoreDNS and Caddy: their own lines of the Corefile,
// the stages of a reload, the other server blocks, and the zones of file, auto and secondary.
//
// It uses only public API, and does nothing until a Corefile names one of our plugins. So a plugin that needs no
// more than this package builds into other versions of CoreDNS too. The enum and clients plugins do need more:
// see the packages chain and takeover.
package coredns
