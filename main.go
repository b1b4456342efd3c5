// Dialtree is CoreDNS with the enum and irislwz plugins.
package main

import (
	"log"
	"slices"

	"github.com/coredns/coredns/core/dnsserver"
	"github.com/coredns/coredns/coremain"
)

func main() {
	if err := dnsserver.SetDirectives(directives()); err != nil {
		log.Fatal(err)
	}
	coremain.Run()
}

// directives returns CoreDNS's plugin order with ours just before file.
func directives() []string {
	stock := slices.Clone(dnsserver.Directives)
	return slices.Insert(stock, slices.Index(stock, "file"), "enum", "irislwz")
}
