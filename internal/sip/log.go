package sip

import (
	"cmp"

	"github.com/dialtree/dialtree/internal/clients"
	"github.com/dialtree/dialtree/internal/resolver"
)

// log writes a look-up that has been counted to the asker's logs.
func (s *Service) log(pass *clients.Pass, uri string, d *decision) {
	if !pass.Logged() {
		return
	}
	lookup := clients.Lookup{Name: cmp.Or(d.domain, uri), Routes: resolver.URIs(d.routes)}
	if number, ok := s.NumberOf(uri); ok {
		lookup.Number = number
	}
	pass.Log(lookup)
}
