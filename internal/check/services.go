package check

import "fmt"

// checkLostServices warns of rows that take a service away from their numbers. The row
// that wins answers alone, which surprises whoever adds a table of caller names, for example.
func (c *checker) checkLostServices(z *surveyed) {
	for _, lost := range z.LostServices {
		topic := fmt.Sprint("lost ", lost.Loser, " ", lost.Service)
		c.warn(z, lost.First, topic, lost.Rows, func() warning {
			return warning{unit: "rows", message: fmt.Sprintf(
				"%s loses the service %s, which %s gives it, because this row wins and answers alone; "+
					"give this table a naptr line for E2U+%[2]s too, or a branch of its own",
				subject(lost.First), lost.Service, z.source(lost.Loser))}
		})
	}
}
