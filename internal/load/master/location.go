package master

import (
	"bytes"
	"encoding/binary"
	"errors"
	"math"
	"strconv"

	"github.com/dialtree/dialtree/internal/rdata"
)

// This file encodes LOC (RFC 1876 §3). It counts in whole thousandths and centimetres,
// since floating point would round some values otherwise than BIND.

const (
	seaLevel = 10_000_000 // Altitudes count centimetres from 100 km below it.
	maxSize  = 9_000_000_099
)

var errLocation = errors.New("it is malformed or out of range; write it like 48 12 30.5 N 16 22 E 170m, " +
	"with an altitude from -100000m to 42849672.95m, and up to three sizes")

func (p *parser) encodeLocation(tokens []token) error {
	var words [][]byte
	for _, t := range tokens {
		if t.quoted {
			return errQuoted
		}
		words = append(words, t.text)
	}
	if p.encodePosition(words) == nil {
		return nil
	}
	if err := p.encodePosition(tidyLocation(words)); err != nil {
		return err
	}
	p.tolerate("the LOC is not spelled as in RFC 1876 §3; write N, S, E, W and m in that case, no + and no exponent, " +
		"and at most three decimals for seconds and two for metres")
	return nil
}

// tidyLocation corrects the case of letters, writes exponents out, and drops needless signs and the
// decimals that LOC cannot hold.
func tidyLocation(words [][]byte) (tidy [][]byte) {
	decimals := 3
	for _, word := range words {
		word = bytes.TrimPrefix(bytes.ToUpper(word), []byte("+"))
		word, inMetres := bytes.CutSuffix(word, []byte("M"))
		value, err := strconv.ParseFloat(string(word), 64)
		if err == nil && value == 0 {
			word = []byte("0")
		} else if err == nil && bytes.ContainsRune(word, 'E') {
			word = strconv.AppendFloat(nil, value, 'f', -1, 64)
		}
		point := bytes.IndexByte(word, '.')
		for point >= 0 && len(word) > point+1+decimals && isDigit(word[len(word)-1]) {
			word = word[:len(word)-1]
		}
		if inMetres {
			word = append(word, 'm')
		}
		if string(word) == "E" || string(word) == "W" {
			decimals = 2 // Only lengths follow.
		}
		tidy = append(tidy, word)
	}
	return tidy
}

// encodePosition adds nothing to p.data if it fails.
func (p *parser) encodePosition(words [][]byte) error {
	latitude, words, hasLatitude := cutAngle(words, "N", "S")
	longitude, words, hasLongitude := cutAngle(words, "E", "W")
	sizes := []byte{0x12, 0x16, 0x13} // These are 1 m across, to within 10 km, and 10 m in height.
	if !hasLatitude || !hasLongitude || len(words) == 0 || len(words) > 1+len(sizes) {
		return errLocation
	}
	if !isWithin(latitude, 90) || !isWithin(longitude, 180) {
		return errLocation
	}
	height, below := bytes.CutPrefix(words[0], []byte("-"))
	altitude, ok := parseCentimetres(height)
	if below {
		altitude = -altitude
	}
	altitude += seaLevel
	if !ok || altitude < 0 || altitude > math.MaxUint32 {
		return errLocation
	}
	for i, word := range words[1:] {
		size, ok := parseCentimetres(word)
		if !ok || size > maxSize {
			return errLocation
		}
		var exponent byte
		for ; size > 9; size /= 10 {
			exponent++
		}
		sizes[i] = byte(size)<<4 | exponent
	}
	p.data = append(append(p.data, 0), sizes...) // The version is 0.
	for _, value := range []int64{latitude, longitude, altitude} {
		p.data = binary.BigEndian.AppendUint32(p.data, uint32(value))
	}
	return nil
}

func isWithin(angle, degrees int64) bool {
	return max(angle-rdata.Equator, rdata.Equator-angle) <= degrees*rdata.Degree
}

// cutAngle reads degrees, perhaps minutes and seconds, and the letter of a hemisphere.
func cutAngle(words [][]byte, positive, negative string) (angle int64, rest [][]byte, ok bool) {
	parts := []struct {
		decimals    int
		limit, unit int64
	}{{0, 180, rdata.Degree}, {0, 59, rdata.Degree / 60}, {3, 59_999, 1}}
	for i, word := range words {
		switch {
		case i > 0 && string(word) == positive:
			return rdata.Equator + angle, words[i+1:], true
		case i > 0 && string(word) == negative:
			return rdata.Equator - angle, words[i+1:], true
		case i == len(parts):
			return 0, nil, false
		}
		value, ok := parseFixed(word, parts[i].decimals)
		if !ok || value > parts[i].limit {
			break
		}
		angle += value * parts[i].unit
	}
	return 0, nil, false
}

func parseCentimetres(metres []byte) (int64, bool) {
	return parseFixed(bytes.TrimSuffix(metres, []byte("m")), 2)
}

// parseFixed reads a number with at most the given decimals, in units of the last decimal.
func parseFixed(text []byte, decimals int) (int64, bool) {
	whole, fraction, hasPoint := bytes.Cut(text, []byte("."))
	if len(whole)+len(fraction) == 0 || len(fraction) > decimals || hasPoint && decimals == 0 {
		return 0, false
	}
	units, ok := parseUint(whole, math.MaxUint32)
	value := int64(units)
	for i := range decimals {
		value *= 10
		if i >= len(fraction) {
			continue
		}
		if !isDigit(fraction[i]) {
			return 0, false
		}
		value += int64(fraction[i] - '0')
	}
	return value, ok || len(whole) == 0
}
