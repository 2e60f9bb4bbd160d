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
	// loneDigit is an octet below 0x10 as Go and Python print it, without its leading zero.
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

// flush ends the message so far, if there is one.
func (r *hexReader) flush() error {
	if len(r.data) == 0 {
		return nil
	}
	entries := r.Messages(r.data)
	r.data = nil
	for _, entry := range entries {
		if err := r.each(entry); err != nil {
			return err
		}
	}
	return nil
}

// skipTo fills in the lines that hexdump left out before an offset. It reports whether the message has then got that far.
func (r *hexReader) skipTo(digits string) bool {
	const line = 16
	repeats := r.repeats && len(r.data) >= line
	r.repeats = false
	offset, err := strconv.ParseUint(digits, 16, 16)
	if err != nil {
		return false
	}
	for repeats && len(r.data)+line <= int(offset) {
		r.data = append(r.data, r.data[len(r.data)-line:]...)
	}
	return len(r.data) > 0 && len(r.data) == int(offset)
}

// take reads one line, whose number is for an error.
func (r *hexReader) take(number int, text string) error {
	const loneOffset = 8 // hexdump ends with a line of only an offset.
	if text == "*" && len(r.data) > 0 {
		r.repeats = true
		return nil
	}
	if match := dumpLine.FindStringSubmatch(text); match != nil {
		offset := match[1]
		data, _ := ParseHex(dumpBytes.FindString(match[2])) // The pattern matches only hex.
		if strings.Trim(offset, "0") == "" {
			err := r.flush()
			r.data = data
			r.stray = nil
			return err
		}
		if r.skipTo(offset) {
			r.data = append(r.data, data...)
			return nil
		}
	}
	if text == "" || (len(text) == loneOffset && r.skipTo(text)) {
		return r.flush()
	}
	return r.takePlain(number, text)
}

// takePlain reads a line without an offset. That is a whole message, unless "xxd -p" has wrapped it.
func (r *hexReader) takePlain(number int, text string) error {
	const wrappedLength, longestMessage = 30, 1 << 16
	data, err := ParseHex(text)
	if err != nil {
		if r.stray == nil {
			r.stray = HexError{fmt.Errorf("it is neither pcap nor pcapng, and in line %d %w", number, err)}
		}
		return r.flush()
	}
	if r.stray != nil {
		return r.stray
	}
	if len(r.data)%wrappedLength != 0 {
		if err := r.flush(); err != nil {
			return err
		}
	}
	r.data = append(r.data, data...)
	if wrapped.MatchString(text) && len(r.data) < longestMessage {
		if e := r.Bytes(r.data); e.Error != "" || e.Remark != "" {
			return nil // The rest may be on the next line.
		}
	}
	return r.flush()
}

// scanLines also ends a line at a lone carriage return.
func scanLines(data []byte, atEOF bool) (advance int, line []byte, err error) {
	i := bytes.IndexAny(data, "\r\n")
	loneReturn := i >= 0 && i+1 < len(data) && data[i] == '\r' && data[i+1] != '\n'
	if loneReturn {
		return i + 1, data[:i], nil
	}
	return bufio.ScanLines(data, atEOF)
}
