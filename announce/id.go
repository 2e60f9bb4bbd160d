package announce

import (
	"bytes"
	"slices"
	"strconv"
	"strings"
)

// UserID is an MC service ID: a URI such as sip:medic1@fire.example.
type UserID string

// GroupID is an MC service group ID: a URI such as sip:ops@fire.example.
type GroupID string

// Canonical returns the spelling that all IDs equal to u share.
func (u UserID) Canonical() UserID { return canonical(u) }

// Canonical returns the spelling that all IDs equal to g share.
func (g GroupID) Canonical() GroupID { return canonical(g) }

func canonical[ID ~string](id ID) ID {
	if isPlain(id) {
		return id
	}
	return ID(AppendCanonical(nil, []byte(id)))
}

// isPlain reports whether an ID has nothing that could be spelt in another way, as most have not.
func isPlain[Text ~string | ~[]byte](id Text) bool {
	for i := range len(id) {
		if c := id[i]; c == '%' || c == ';' || isUpper(c) {
			return false
		}
	}
	return true
}

func isUpper(c byte) bool { return 'A' <= c && c <= 'Z' }

// AppendCanonical appends to dst the canonical spelling of an ID, after
// RFC 3261 19.1.4: only the user part of a SIP URI is case-sensitive, an escape
// equals its character unless that is reserved, and parameters have no order.
//
// Unlike the RFC it never ignores a parameter that only one side has: taking
// two people for one would let one's cancel end the other's alert.
func AppendCanonical(dst, id []byte) []byte {
	if isPlain(id) {
		return append(dst, id...)
	}
	colon := bytes.IndexByte(id, ':')
	start := len(dst)
	dst = appendUnescaped(dst, id[:colon+1], true)
	rest := id[colon+1:]
	if scheme := dst[start:]; string(scheme) != "sip:" && string(scheme) != "sips:" {
		return append(dst, rest...)
	}

	at := bytes.IndexByte(rest, '@')
	dst = appendUnescaped(dst, rest[:at+1], false)
	start = len(dst)
	dst = appendUnescaped(dst, rest[at+1:], true)
	sortParameters(dst[start:])
	return dst
}

// sortParameters sorts, in place, the parameters that follow a host.
func sortParameters(host []byte) {
	if bytes.Count(host, []byte(";")) < 2 {
		return
	}
	parts := bytes.Split(host, []byte(";"))
	slices.SortFunc(parts[1:], bytes.Compare)
	copy(host, bytes.Join(parts, []byte(";")))
}

// keptEscaped holds the characters that have a meaning in a URI, and so are not equal to their escapes.
const keptEscaped = ";/?:@&=+$,%"

// appendUnescaped appends text with each needless escape undone, and in lower case if lower is set.
func appendUnescaped(dst, text []byte, lower bool) []byte {
	const hexDigits = "0123456789abcdef"
	for i := 0; i < len(text); i++ {
		c := text[i]
		if c == '%' {
			code, ok := unescape(text[i+1:])
			if !ok { // A percent sign that begins no escape stands for itself.
				dst = append(dst, "%25"...)
				continue
			}
			c = code
			i += 2
			if strings.IndexByte(keptEscaped, c) >= 0 {
				dst = append(dst, '%', hexDigits[c>>4], hexDigits[c&0xf])
				continue
			}
		}
		if lower && isUpper(c) {
			c += 'a' - 'A'
		}
		dst = append(dst, c)
	}
	return dst
}

func unescape(digits []byte) (byte, bool) {
	if len(digits) < 2 {
		return 0, false
	}
	code, err := strconv.ParseUint(string(digits[:2]), 16, 8)
	return byte(code), err == nil
}
