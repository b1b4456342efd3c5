package ereg

import (
	"errors"
	"fmt"
	"net/netip"
	"strings"
	"unicode"

	"github.com/dialtree/dialtree/internal/e164"
	"github.com/dialtree/dialtree/internal/iris"
	"github.com/dialtree/dialtree/internal/registry"
)

const (
	shortName = "ereg1"
	namespace = iris.URNPrefix + shortName
)

// Type is the registry type.
type Type struct{}

// Name implements iris.RegistryType.
func (Type) Name() string { return shortName }

// kinds are the entities that only the registration data has, by class.
var kinds = map[string]*registry.Kind{
	registry.Contact.Class:     registry.Contact,
	registry.Authority.Class:   registry.Authority,
	registry.Validator.Class:   registry.Validator,
	"authentication-authority": registry.Validator, // in draft-newton-iris-ereg-02
	registry.Provider.Class:    registry.Provider,
	registry.Event.Class:       registry.Event,
}

// Lookup implements iris.RegistryType (§3.4).
func (Type) Lookup(r *iris.Reply, class, name string) error {
	switch class {
	case "e164", "enum", "enum-handle":
		enums, err := lookupEnums(&r.View, class, name)
		return answer(r, enums, err, (*writer).enum)
	case "host-name", "host-handle", "ipv4-address", "ipv6-address":
		names, err := lookupHosts(&r.View, class, name)
		if err == nil && len(names) == 0 {
			err = r.View.HostNotFound()
		}
		return answer(r, names, err, (*writer).host)
	}
	kind := kinds[class]
	if kind == nil {
		return iris.Fail(iris.InvalidSearch, "ereg1 has no such entity class")
	}
	entity := r.View.Entity(kind, name)
	if entity == nil {
		return registry.ErrNotFound
	}
	return answer(r, []*registry.Entity{entity}, nil, (*writer).entity)
}

// answer writes results and what they refer to, unless finding them has failed.
func answer[T any](r *iris.Reply, results []T, err error, write func(*writer, T)) error {
	if errors.Is(err, registry.ErrTooWide) {
		explanation := fmt.Sprintf("%v to at most %d results", err, r.View.MaxResults)
		return &iris.Failure{Code: "searchTooWide", Namespace: namespace, Explanation: explanation}
	}
	if errors.Is(err, registry.ErrEffort) {
		return iris.Fail(iris.LimitExceeded, err.Error())
	}
	if err != nil {
		return err
	}
	w := &writer{Reply: r, written: map[referent]bool{}}
	for _, result := range results {
		if !r.Overflowed() {
			write(w, result)
		}
	}
	w.additional()
	return nil
}

func lookupEnums(view *registry.View, class, name string) ([]registry.EnumInfo, error) {
	switch class {
	case "e164":
		number, ok := digitsOf(name)
		if !ok || number == 0 {
			return nil, iris.Fail(iris.InvalidName, "an E.164 number has 1 to 15 digits from 0 to 9")
		}
		return view.Enums(number)
	case "enum":
		name, err := registry.ParseName(name)
		if err != nil {
			return nil, err
		}
		info, err := view.EnumByName(name)
		return []registry.EnumInfo{info}, err
	}
	info, err := view.EnumByHandle(name)
	return []registry.EnumInfo{info}, err
}

// digitsOf ignores all that is not a digit, as §3.4 demands. It refuses the
// digits of other scripts, without which the rest would be another number.
func digitsOf(text string) (e164.Number, bool) {
	return e164.FromDigits(strings.Map(func(r rune) rune {
		if !unicode.IsDigit(r) {
			return -1
		}
		return r
	}, text))
}

// lookupHosts returns the names of the hosts found, which may be none.
func lookupHosts(view *registry.View, class, name string) ([]string, error) {
	switch class {
	case "host-handle":
		if host := view.Entity(registry.Host, name); host != nil {
			return []string{host.Name}, nil
		}
		return nil, nil
	case "host-name":
		name, err := registry.ParseName(name)
		if err != nil {
			return nil, err
		}
		if _, known := view.Host(name); known {
			return []string{name}, nil
		}
		return nil, nil
	}
	address, err := netip.ParseAddr(name)
	if err != nil || address.Is4() != (class == "ipv4-address") || address.Zone() != "" {
		return nil, iris.Fail(iris.InvalidName, "that is not an address of the IP version asked for")
	}
	return view.HostsAt(address)
}
