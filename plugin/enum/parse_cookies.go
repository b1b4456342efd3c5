package enum

import (
	"slices"

	"github.com/dialtree/dialtree/internal/cookie"
	"github.com/dialtree/dialtree/internal/corefile"
)

// maxCookieSecrets bounds the hashes that one forged cookie costs. A change of secret needs two.
const maxCookieSecrets = 4

func (d *directive) parseCookies(s corefile.Statement) error {
	var secrets cookie.Secrets
	if !slices.Equal(s.Args, []string{"off"}) {
		for _, text := range s.Args {
			secret, err := cookie.ParseSecret(text)
			if err != nil {
				return s.Faultf("%v", err)
			}
			secrets = append(secrets, secret)
		}
	}
	if other := d.cookies.Place; other.Line != 0 && !slices.Equal(secrets, d.cookies.Secrets) {
		return s.Faultf("%s:%d sets the cookies of the whole server already; keep one of the two", other.File, other.Line)
	}
	d.cookies.Secrets, d.cookies.Place = secrets, s.Place
	return nil
}
