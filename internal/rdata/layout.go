package rdata

import "github.com/miekg/dns"

// Kind is a way to write a field, in text and on the wire.
type Kind uint8

// The kinds of field that take one word of text.
const (
	Uint8 Kind = iota
	Uint16
	Uint32
	Seconds // a Uint32 that may be written with units
	Time    // a Uint32 that may be written as a date
	String
	Name
	IPv4
	IPv6
	Type
	Algorithm  // a Uint8 with DNSSEC's mnemonics
	DigestType // a Uint8 with the mnemonics of DS
	Protocol   // a Uint8 with the mnemonics of KEY
	Scheme     // a Uint8 with the mnemonics of DSYNC
	CertType   // a Uint16 with the mnemonics of CERT
	Salt       // has a length octet, and is written in hex, or as - if it is empty
	Hash       // has a length octet, and is written in base32hex
	Text       // one string without a length octet, which takes the rest of the data

	// These take all further words, and the rest of the data.

	Strings
	Hex
	Base64
	TypeList
	Relay    // the fields of AMTRELAY after the first
	Gateway  // the fields of IPSECKEY after the first
	Location // all of LOC
)

// TakesTheRest reports whether a field of this kind is written as any number of words.
func (k Kind) TakesTheRest() bool { return k >= Strings }

// Field is one part of a record's data.
type Field struct {
	Name string
	Kind Kind
}

// Types that miekg/dns does not know.
const (
	TypeWKS    = 11
	TypeNSAP   = 22
	TypeA6     = 38
	TypeSINK   = 40
	TypeDSYNC  = 66
	TypeHHIT   = 67
	TypeBRID   = 68
	TypeDOA    = 259
	TypeWALLET = 262
)

var (
	oneName  = []Field{{"target", Name}}
	twoNames = []Field{{"first name", Name}, {"second name", Name}}
	oneHost  = []Field{{"preference", Uint16}, {"host", Name}}
	texts    = []Field{{"text", Strings}}
	hexData  = []Field{{"data", Hex}}
	base64s  = []Field{{"data", Base64}}
	key      = []Field{{"flags", Uint16}, {"protocol", Protocol}, {"algorithm", Algorithm}, {"key", Base64}}
	digest   = []Field{{"key tag", Uint16}, {"algorithm", Algorithm}, {"digest type", DigestType}, {"digest", Hex}}
	dane     = []Field{{"usage", Uint8}, {"selector", Uint8}, {"matching type", Uint8}, {"certificate", Hex}}

	signature = []Field{
		{"type covered", Type}, {"algorithm", Algorithm}, {"labels", Uint8}, {"original TTL", Uint32},
		{"expiration", Time}, {"inception", Time}, {"key tag", Uint16}, {"signer", Name}, {"signature", Base64},
	}
)

var layouts = [...][]Field{
	dns.TypeNAPTR: {
		{"order", Uint16}, {"preference", Uint16},
		{"flags", String}, {"service", String}, {"regexp", String}, {"replacement", Name},
	},
	dns.TypeSOA: {
		{"server", Name}, {"mailbox", Name}, {"serial", Uint32},
		{"refresh", Seconds}, {"retry", Seconds}, {"expire", Seconds}, {"minimum", Seconds},
	},
	dns.TypeNSEC3: {
		{"algorithm", Uint8}, {"flags", Uint8}, {"iterations", Uint16}, {"salt", Salt}, {"hash", Hash}, {"types", TypeList},
	},
	dns.TypeNSEC3PARAM: {{"algorithm", Uint8}, {"flags", Uint8}, {"iterations", Uint16}, {"salt", Salt}},

	dns.TypeA:        {{"address", IPv4}},
	dns.TypeAAAA:     {{"address", IPv6}},
	dns.TypeAMTRELAY: {{"precedence", Uint8}, {"relay", Relay}},
	dns.TypeCAA:      {{"flags", Uint8}, {"tag", String}, {"value", Text}},
	dns.TypeCERT:     {{"type", CertType}, {"key tag", Uint16}, {"algorithm", Algorithm}, {"certificate", Base64}},
	dns.TypeCSYNC:    {{"serial", Uint32}, {"flags", Uint16}, {"types", TypeList}},
	dns.TypeGPOS:     {{"longitude", String}, {"latitude", String}, {"altitude", String}},
	dns.TypeHINFO:    {{"CPU", String}, {"OS", String}},
	dns.TypeIPSECKEY: {{"precedence", Uint8}, {"gateway", Gateway}},
	dns.TypeL32:      {{"preference", Uint16}, {"locator", IPv4}},
	dns.TypeLOC:      {{"location", Location}},
	dns.TypeNSEC:     {{"next name", Name}, {"types", TypeList}},
	dns.TypePX:       {{"preference", Uint16}, {"RFC 822 name", Name}, {"X.400 name", Name}},
	dns.TypeSRV:      {{"priority", Uint16}, {"weight", Uint16}, {"port", Uint16}, {"target", Name}},
	dns.TypeSSHFP:    {{"algorithm", Uint8}, {"digest type", Uint8}, {"digest", Hex}},
	dns.TypeURI:      {{"priority", Uint16}, {"weight", Uint16}, {"target", Text}},
	dns.TypeX25:      {{"address", String}},
	dns.TypeZONEMD:   {{"serial", Uint32}, {"scheme", Uint8}, {"digest type", Uint8}, {"digest", Hex}},
	TypeDSYNC:        {{"type", Type}, {"scheme", Scheme}, {"port", Uint16}, {"target", Name}},

	dns.TypeNS: oneName, dns.TypeCNAME: oneName, dns.TypeDNAME: oneName, dns.TypePTR: oneName, dns.TypeNSAPPTR: oneName,
	dns.TypeMB: oneName, dns.TypeMD: oneName, dns.TypeMF: oneName, dns.TypeMG: oneName, dns.TypeMR: oneName,
	dns.TypeMINFO: twoNames, dns.TypeRP: twoNames, dns.TypeTALINK: twoNames,
	dns.TypeMX: oneHost, dns.TypeKX: oneHost, dns.TypeRT: oneHost, dns.TypeAFSDB: oneHost, dns.TypeLP: oneHost,
	dns.TypeTXT: texts, dns.TypeSPF: texts, dns.TypeAVC: texts, dns.TypeNINFO: texts, dns.TypeRESINFO: texts,
	dns.TypeISDN: texts, TypeWALLET: texts,
	dns.TypeEID: hexData, dns.TypeNIMLOC: hexData,
	dns.TypeDHCID: base64s, dns.TypeOPENPGPKEY: base64s, TypeHHIT: base64s, TypeBRID: base64s,
	dns.TypeDNSKEY: key, dns.TypeCDNSKEY: key, dns.TypeKEY: key, dns.TypeRKEY: key,
	dns.TypeDS: digest, dns.TypeCDS: digest,
	dns.TypeTLSA: dane, dns.TypeSMIMEA: dane,
	dns.TypeRRSIG: signature, dns.TypeSIG: signature,
}

// Layout returns the fields of a type, or nil if its data is no plain row of fields.
func Layout(rrtype uint16) []Field {
	switch {
	case int(rrtype) < len(layouts):
		return layouts[rrtype]
	case rrtype == dns.TypeTA, rrtype == dns.TypeDLV:
		return digest
	}
	return nil
}
