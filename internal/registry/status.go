package registry

import "iter"

// Statuses yields the statuses that a client may see of a name. DNS alone
// decides between active and inactive, which comes last because clients print
// the last. The registration, which may be nil, can only add details to it.
func (v *View) Statuses(published bool, registration *Entity) iter.Seq[Value] {
	return func(yield func(Value) bool) {
		last, opposite := Value{Text: "active"}, "inactive"
		if !published {
			last.Text, opposite = opposite, last.Text
		}
		for value := range registration.Values(v.Access) {
			switch actual := value.Part("disposition").Text == ""; {
			case value.Field.Name != "status", actual && value.Text == opposite:
			case actual && value.Text == last.Text:
				last = value
			case !yield(value):
				return
			}
		}
		yield(last)
	}
}
