package rdap

import (
	"fmt"
	"slices"
	"time"

	"github.com/dialtree/dialtree/internal/registry"
)

// actions are the registered event actions for the dates of the registration data.
var actions = map[string]string{
	"createdDateTime":                    "registration",
	"initialDelegationDateTime":          "registration",
	"lastRenewalDateTime":                "reregistration",
	"expirationDateTime":                 "expiration",
	"lastModificationDateTime":           "last changed",
	"lastContactModificationDateTime":    "last changed",
	"lastDelegationModificationDateTime": "last changed",
	"lastDatabaseUpdateDateTime":         "last update of RDAP database",
}

func (b *builder) addEvents(o *object, path string, e *registry.Entity) {
	for v := range e.Values(b.view.Access) {
		if action := actions[v.Field.Name]; action != "" {
			b.addEvent(o, path, action, v)
		}
		if v.Field.Name != "validationEvent" {
			continue
		}
		for date := range v.Target.Values(b.view.Access) {
			if date.Field.Name == "expirationDateTime" {
				b.addEvent(o, path, "enum validation expiration", date)
			}
		}
	}
}

// addEvent keeps one date for each action: the first registration, and the latest of any other.
func (b *builder) addEvent(o *object, path, action string, date registry.Value) {
	if isWithheld(date) {
		b.remove(date, fmt.Sprintf("%s.events[?(@.eventAction=='%s')]", path, action))
		return
	}
	at := slices.IndexFunc(o.Events, func(e event) bool { return e.Action == action })
	if at < 0 {
		o.Events = append(o.Events, event{action, date.Text})
		return
	}
	wantsLatest := action != "registration"
	if isAfter(date.Text, o.Events[at].Date) == wantsLatest {
		o.Events[at].Date = date.Text
	}
}

// isAfter compares two dates, which the loader has checked.
func isAfter(a, b string) bool {
	first, _ := time.Parse(time.RFC3339, a)
	second, _ := time.Parse(time.RFC3339, b)
	return first.After(second)
}
