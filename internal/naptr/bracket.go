package naptr

import (
	"bytes"
	"errors"
	"fmt"
)

var (
	errOpenBracket = errors.New("the pattern has a [ that is never closed; add the ]")
	errRange       = errors.New("the pattern has a faulty range in [...]; write it from low to high, as in [0-9]")
)

// classes gives the members of each POSIX class that are in the alphabet.
var classes = map[string]string{
	"alnum": alphabet[1:], "digit": alphabet[1:], "xdigit": alphabet[1:],
	"graph": alphabet, "print": alphabet, "punct": "+",
	"alpha": "", "blank": "", "cntrl": "", "lower": "", "space": "", "upper": "",
}

// rangeState is how far a bracket expression is into a range such as 0-9.
type rangeState int

const (
	noRange rangeState = iota
	afterRange
	afterDash
)

// bracketSet collects the members of a bracket expression.
type bracketSet struct {
	members [256]bool
	state   rangeState
}

func (s *bracketSet) advance() { s.state = max(noRange, s.state-1) }

// bracket reads what follows a [. Like BIND, it lets neither a class nor a
// plain [ start or end a range: the range then starts at the character before,
// even one in an earlier bracket expression.
func (p *patternParser) bracket() error {
	var set bracketSet
	var negated bool
	p.rest, negated = bytes.CutPrefix(p.rest, []byte("^"))
	for first := true; len(p.rest) > 0; first = false {
		var err error
		switch c := p.next(); {
		case c == ']' && !first:
			p.emit(repeatable, set.class(negated))
			return nil
		case c == '[':
			err = p.bracketName(&set)
		case c == '-' && !first && set.state == afterRange:
			err = errRange
		case c == '-' && !first && set.state == noRange:
			set.state = afterDash
		default:
			err = p.bracketCharacter(&set, c)
		}
		if err != nil {
			return err
		}
	}
	return errOpenBracket
}

func (p *patternParser) bracketCharacter(set *bracketSet, c byte) error {
	low := int(c)
	if set.state == afterDash {
		low = p.rangeStart
	}
	if low > int(c) {
		return errRange
	}
	for member := low; member <= int(c); member++ {
		set.members[member] = true
	}
	set.advance()
	p.rangeStart = int(c)
	return nil
}

// bracketName reads [:class:], [=equivalent=] or [.element.] after its [.
func (p *patternParser) bracketName(set *bracketSet) error {
	if len(p.rest) == 0 || p.rest[0] != ':' && p.rest[0] != '=' && p.rest[0] != '.' {
		return nil
	}
	mark := p.next()
	name, rest, closed := bytes.Cut(p.rest, []byte{mark, ']'})
	if !closed {
		return errOpenBracket
	}
	p.rest = rest
	members, known := classes[string(name)]
	switch {
	case len(name) == 0, mark == ':' && !known:
		return fmt.Errorf("the pattern has the unknown class %q; write [[:digit:]] or [0-9]", name)
	case mark != '.' && set.state == afterDash:
		return errRange
	case mark == ':':
		for _, member := range []byte(members) {
			set.members[member] = true
		}
	case len(name) == 1:
		set.members[name[0]] = true
	}
	if mark == '.' {
		p.collatingElement(set, name)
	}
	return nil
}

func (p *patternParser) collatingElement(set *bracketSet, name []byte) {
	if len(name) > 1 {
		p.rangeStart = len(set.members) // above every character, so it starts no range
	} else {
		for member := p.rangeStart; set.state == afterDash && member < int(name[0]); member++ {
			set.members[member] = true
		}
		p.rangeStart = int(name[0])
	}
	set.advance()
}

// class returns the set for package regexp. The zero octet, which no number holds, keeps it from being empty.
func (s *bracketSet) class(negated bool) string {
	class := []byte(`[\x00`)
	for _, c := range []byte(alphabet) {
		if s.members[c] != negated {
			class = append(class, c)
		}
	}
	return string(append(class, ']'))
}
