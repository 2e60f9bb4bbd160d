package dissect

import (
	"bufio"
	"bytes"
	"cmp"
	"encoding/hex"
	"errors"
	"fmt"
	"io"
	"regexp"
	"slices"
	"strconv"
	"strings"

	"golang.org/x/text/encoding/unicode"
	"golang.org/x/text/transform"
)

// HexError is input that is neither a capture nor hex.
type HexError struct{ error }

var (
	// dumpLine is a line of Wireshark, tcpdump, xxd or hexdump -C: an offset, bytes, and perhaps the same as text.
	dumpLine = regexp.MustCompile(`^\s*(?:0x)?([0-9a-fA-F]{3,7}0)(?::\s+|\s{2,})(\S.*)$`)
	// dumpBytes stops at the wider gap before the text. hexdump -C has such a gap after eight bytes too.
	dumpBytes = regexp.MustCompile(`^(?:(?:[0-9a-fA-F]{2} ){8} (?:[0-9a-fA-F]{2}(?: |$)){1,8}|(?:(?:[0-9a-fA-F]{2}){1,2}(?: |$)){1,16})`)
	// loneDigit is an octet as Go and Python print it.
	loneDigit = regexp.MustCompile(`(?i)\b0x([0-9a-f])\b`)
	// wrapped is a full line of "xxd -p".
	wrapped   = regexp.MustCompile(`^[0-9a-f]{60}$`)
	notDigits = regexp.MustCompile(`(?i)0x|\\x|[\s\p{Zs}:,"'-]`)
)

// ParseHex takes digits with any of the usual separators and prefixes.
func ParseHex(text string) ([]byte, error) {
	digits := notDigits.ReplaceAllString(loneDigit.ReplaceAllString(text, "0$1"), "")
	data, err := hex.DecodeString(digits)
	switch {
	case errors.Is(err, hex.ErrLength):
		return nil, HexError{fmt.Errorf("it has %d hex digits, and an octet takes two", len(digits))}
	case err != nil:
		return nil, HexError{fmt.Errorf("it is not hex, from %.10q on", digits[2*len(data):])}
	}
	return data, nil
}

// IsDump reports whether text has a line with an offset.
func IsDump(text string) bool {
	return slices.ContainsFunc(strings.Split(text, "\n"), dumpLine.MatchString)
}

// hexReader takes a message from each line, or from each dump with offsets.
type hexReader struct {
	*Dissector
	each func(Entry) error
	// data is the message so far. repeats means that hexdump has left out lines that are like the last.
	data    []byte
	repeats bool
	// stray is about a line that is not hex. It is forgiven if a dump follows, since tools print a summary above each.
	stray error
}

func (x *Dissector) readHex(input io.Reader, each func(Entry) error) error {
	lines := bufio.NewScanner(transform.NewReader(input, unicode.BOMOverride(transform.Nop)))
	lines.Buffer(nil, longestFrame)
	lines.Split(scanLines)
	r := hexReader{Dissector: x, each: each}
	for number := 1; lines.Scan(); number++ {
		text, _, _ := strings.Cut(lines.Text(), "#")
		if err := r.take(number, strings.TrimSpace(text)); err != nil {
			return err
		}
	}
	if errors.Is(lines.Err(), bufio.ErrTooLong) {
		return HexError{errors.New("it is neither pcap, pcapng nor hex")}
	}
	return cmp.Or(lines.Err(), r.flush(), r.stray)
}

func (r *hexReader) flush() (err error) {
	if len(r.data) > 0 {
		err, r.data = r.each(r.Bytes(r.data)), nil
	}
	return err
}

// continues reports whether a dump's offset is where the message has got to.
func (r *hexReader) continues(digits string) bool {
	const line = 16
	offset, err := strconv.ParseUint(digits, 16, 16)
	for err == nil && r.repeats && len(r.data) >= line && uint64(len(r.data)+line) <= offset {
		r.data = append(r.data, r.data[len(r.data)-line:]...)
	}
	r.repeats = false
	return err == nil && len(r.data) > 0 && offset == uint64(len(r.data))
}

func (r *hexReader) take(number int, text string) (err error) {
	match := dumpLine.FindStringSubmatch(text)
	switch {
	case text == "*" && len(r.data) > 0:
		r.repeats = true
		return nil
	case match != nil && strings.Trim(match[1], "0") == "":
		err, r.stray = r.flush(), nil
		fallthrough
	case match != nil && r.continues(match[1]):
		data, _ := ParseHex(dumpBytes.FindString(match[2])) // It matched.
		r.data = append(r.data, data...)
		return err
	case text == "" || (len(text) == 8 && r.continues(text)): // The second is hexdump's last line.
		return r.flush()
	}
	data, err := ParseHex(text)
	if err != nil {
		r.stray = cmp.Or(r.stray, error(HexError{fmt.Errorf("it is neither pcap nor pcapng, and in line %d %w", number, err)}))
		return r.flush()
	}
	if r.stray != nil {
		return r.stray
	}
	const wrappedLength = 30
	if len(r.data)%wrappedLength != 0 {
		err = r.flush()
	}
	r.data = append(r.data, data...)
	if e := r.Bytes(r.data); err != nil || (wrapped.MatchString(text) && len(r.data) < 1<<16 && (e.Error != "" || e.Remark != "")) {
		return err
	}
	return r.flush()
}

// scanLines also ends a line at a lone carriage return.
func scanLines(data []byte, atEOF bool) (advance int, line []byte, err error) {
	if i := bytes.IndexAny(data, "\r\n"); i >= 0 && i+1 < len(data) && data[i] == '\r' && data[i+1] != '\n' {
		return i + 1, data[:i], nil
	}
	return bufio.ScanLines(data, atEOF)
}
