package client

import (
	"errors"
	"fmt"
	"net/url"
	"strings"

	"github.com/dialtree/dialtree/internal/iris"
)

// IsURI reports whether text starts with the scheme iris, or with one such as iris.lwz.
func IsURI(text string) bool {
	scheme, _, found := strings.Cut(strings.ToLower(text), ":")
	return found && (scheme == "iris" || strings.HasPrefix(scheme, "iris."))
}

// ParseURI reads iris:REGISTRY/[RESOLUTION]/AUTHORITY[/CLASS/NAME] (RFC 3981 §7.1).
func ParseURI(text string) (Request, error) {
	request, err := parseURI(text)
	if err != nil {
		return Request{}, fmt.Errorf("%.120q is not a usable IRIS URI: %w", text, err)
	}
	return request, nil
}

func parseURI(text string) (r Request, err error) {
	scheme, rest, _ := strings.Cut(text, ":")
	parts := strings.Split(rest, "/")
	if len(parts) == 3 {
		parts = append(parts, "iris", "id")
	}
	if !IsURI(text) || len(parts) != 5 {
		return r, errors.New("write iris:REGISTRY//AUTHORITY/CLASS/NAME, as in iris:ereg1//3.4.e164.arpa/e164/%2B43123456")
	}
	if _, transport, specific := strings.Cut(scheme, "."); specific {
		if r.Transport, err = ParseTransport(transport); err != nil {
			return r, err
		}
	}
	if r.Method, err = ParseMethod(parts[1]); err != nil {
		return r, err
	}
	// A server that is asked without an authority may write its references so.
	if parts[2] != "" {
		if r.Authority, err = ParseAuthority(parts[2]); err != nil {
			return r, err
		}
	}
	class, classErr := url.QueryUnescape(parts[3])
	name, nameErr := url.QueryUnescape(parts[4])
	if classErr != nil || nameErr != nil {
		return r, errors.New("a % is not followed by two hex digits; write %25 for the sign itself")
	}
	// Form encoding reads + as a space, but no number starts with one.
	if strings.EqualFold(class, "e164") && strings.HasPrefix(name, " ") {
		name = "+" + name[1:]
	}
	r.Query, err = Lookup(strings.TrimPrefix(strings.ToLower(parts[0]), iris.URNPrefix), class, name)
	return r, err
}

// uriOf returns the URI of an entity.
func uriOf(registry, method, authority, class, name string) string {
	return fmt.Sprintf("iris:%s/%s/%s/%s/%s", strings.TrimPrefix(registry, iris.URNPrefix),
		url.QueryEscape(method), authority, url.QueryEscape(class), url.QueryEscape(name))
}
