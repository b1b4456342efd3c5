package enum

import (
	"encoding/base64"

	"github.com/miekg/dns"

	"github.com/dialtree/dialtree/internal/corefile"
	"github.com/dialtree/dialtree/internal/e164"
	"github.com/dialtree/dialtree/internal/secondary"
	"github.com/dialtree/dialtree/internal/update"
)

// key looks a name up among the tsig plugin's secrets, which are set up before ours.
func (d *directive) key(s corefile.Statement, name string) (secondary.Key, error) {
	canonical := dns.CanonicalName(name)
	key := d.keys.ForSigning(canonical)
	if key.Secret == "" {
		return key, s.Faultf("the key %q is unknown; add to this server block: tsig { secret %s BASE64 }", name, canonical)
	}
	if _, err := base64.StdEncoding.DecodeString(key.Secret); err != nil {
		return key, s.Faultf("the secret of the key %q is not base64; make one with tsig-keygen", name)
	}
	return key, nil
}

func (d *directive) parseUpdate(s corefile.Statement) error {
	key, err := d.key(s, s.Args[0])
	if err != nil {
		return err
	}
	grant, prefixes := update.Grant{Key: key.Name}, s.Args[1:]
	if label, err := parseLabel(s, prefixes[0]); err == nil {
		grant.Label, prefixes = label, prefixes[1:]
	}
	if len(prefixes) == 0 {
		return s.Faultf("the key's numbers are missing; write: update KEY [LABEL] PREFIX...")
	}
	if grant.Prefixes, err = parsePrefixes(s, prefixes); err != nil {
		return err
	}
	d.Grants = append(d.Grants, grant)
	return nil
}

// parsePrefixes reads the prefixes that an `update` or `write` line grants.
func parsePrefixes(s corefile.Statement, texts []string) (prefixes []e164.Number, err error) {
	for _, text := range texts {
		prefix, err := e164.Parse(text)
		if err != nil {
			return nil, s.Faultf("%v", err)
		}
		prefixes = append(prefixes, prefix)
	}
	return prefixes, nil
}
