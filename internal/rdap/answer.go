package rdap

import (
	"errors"
	"net/http"
	"net/url"
	"slices"
	"strings"

	"github.com/dialtree/dialtree/internal/registry"
)

const level0 = "rdap_level_0"

// maxEmbedded is how many name servers and entities one response holds. References multiply:
// a domain may have a thousand of each kind, and each of those a thousand more.
const maxEmbedded = 200

// unsupported are the other query types of RFC 9082, which must get 501 (§1).
var unsupported = []string{"ip", "autnum", "domains", "nameservers", "entities"}

// A builder makes one response.
type builder struct {
	view     *registry.View
	base     string // the service's URL, with a final slash
	asked    string // the query's URL
	embedded int
	redacted []redaction
}

// Answer returns the response to a query. The path is unescaped, and relative to the URL base.
func Answer(view *registry.View, base, path string) *Response {
	queryType, argument, _ := strings.Cut(path, "/")
	b := &builder{view: view, base: base}
	b.asked = b.url(queryType, argument)
	var found object
	var err error
	switch {
	case slices.Contains(unsupported, queryType):
		return Error(http.StatusNotImplemented, "this server has only the queries domain, nameserver, entity and help")
	case queryType == "help" && argument == "":
		return &Response{Conformance: []string{level0, "redacted"}, Notices: append(b.help(), b.notices()...)}
	case queryType == "domain":
		found, err = b.lookUpDomain(argument)
	case queryType == "nameserver":
		found, err = b.lookUpNameServer(argument)
	case queryType == "entity" && argument != "":
		found, err = b.lookUpEntity(argument)
	default:
		return Error(http.StatusBadRequest, "ask for domain/NAME, nameserver/NAME, entity/HANDLE or help")
	}
	if err != nil {
		return Error(statusOf(err), err.Error())
	}
	response := &Response{Conformance: []string{level0}, object: found, Notices: b.notices(), Redacted: b.redacted}
	if len(b.redacted) > 0 {
		response.Conformance = append(response.Conformance, "redacted")
	}
	return response
}

// Error returns an error response (RFC 9083 §6).
func Error(status int, cause string) *Response {
	return &Response{
		Conformance: []string{level0}, ErrorCode: status, Title: http.StatusText(status), Description: []string{cause},
	}
}

func statusOf(err error) int {
	switch {
	case errors.Is(err, registry.ErrNotFound):
		return http.StatusNotFound
	case errors.Is(err, registry.ErrName):
		return http.StatusBadRequest
	case errors.Is(err, registry.ErrNotServed), errors.Is(err, registry.ErrDelegated):
		// Clients read 404 as "free", which only the name's own server can know.
		return http.StatusUnprocessableEntity
	}
	return http.StatusServiceUnavailable
}

func (b *builder) url(queryType, argument string) string {
	if argument == "" {
		return b.base + queryType
	}
	return b.base + queryType + "/" + url.PathEscape(argument)
}

func (b *builder) selfLink(class, name string) []link {
	return []link{{Value: b.asked, Rel: "self", Href: b.url(class, name), Type: MediaType}}
}

// hasRoom reports whether o may embed one more object, and else marks o as cut short.
func (b *builder) hasRoom(o *object) bool {
	const truncated = "object truncated due to excessive load"
	b.embedded++
	if b.embedded <= maxEmbedded {
		return true
	}
	if !slices.ContainsFunc(o.Remarks, func(r remark) bool { return r.Type == truncated }) {
		o.Remarks = append(o.Remarks, remark{
			Title: "Truncated", Type: truncated, Description: []string{"There are more name servers or entities."},
		})
	}
	return false
}

func (b *builder) help() []remark {
	notices := []remark{{Title: "Queries", Description: []string{
		"domain/NAME gives a domain, such as 6.5.4.3.2.1.3.4.e164.arpa for the number +43 1 23456.",
		"nameserver/NAME gives a name server.",
		"entity/HANDLE gives a contact, a registrar, a validation entity or a carrier.",
	}}}
	var operator []string
	for v := range b.view.Entity(registry.Service, registry.ServiceHandle).Values(b.view.Access) {
		if !isWithheld(v) && slices.Contains([]string{"operatorName", "eMail", "phone"}, v.Field.Name) {
			operator = append(operator, v.Text)
		}
	}
	if len(operator) > 0 {
		notices = append(notices, remark{Title: "Operator", Description: operator})
	}
	return notices
}

// notices returns those that the service refers to, such as its terms of use.
func (b *builder) notices() []remark {
	return b.seeAlso(b.view.Entity(registry.Service, registry.ServiceHandle))
}

func (b *builder) seeAlso(e *registry.Entity) (remarks []remark) {
	for v := range e.Values(b.view.Access) {
		if v.Field.Name != "seeAlso" || v.Target == nil || len(remarks) == maxEmbedded {
			continue
		}
		note := remark{Title: v.Target.Handle, Description: []string{}}
		for property := range v.Target.Values(b.view.Access) {
			note.Description = append(note.Description, property.Part("text").Text)
			if uri := property.Part("uri").Text; uri != "" {
				note.Links = append(note.Links, link{Value: b.asked, Rel: "related", Href: uri})
			}
		}
		remarks = append(remarks, note)
	}
	return remarks
}
