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
	// tcpdumpLine is what tcpdump prints above each dump.
	tcpdumpLine = regexp.MustCompile(`^\d\d:\d\d:\d\d\.\d+ `)
	notDigits   = regexp.MustCompile(`(?i)0x|\\x|[\s\p{Zs}:,"'-]`)
)

// ParseHex takes digits with any of the usual separators and prefixes.
func ParseHex(text string) ([]byte, error) {
	digits := notDigits.ReplaceAllString(text, "")
	data, err := hex.DecodeString(digits)
	switch {
	case errors.Is(err, hex.ErrLength):
		return nil, HexError{fmt.Errorf("it has %d hex digits, and an octet takes two", len(digits))}
	case err != nil:
		return nil, HexError{fmt.Errorf("it is not hex, from %.10q on", digits[2*len(data):])}
	}
	return data, nil
}

// readHex takes a message from each line, or from each dump with offsets. "#" begins a comment.
func readHex(r io.Reader, each func([]byte) error) error {
	lines := bufio.NewScanner(transform.NewReader(r, unicode.BOMOverride(transform.Nop)))
	lines.Buffer(nil, longestFrame)
	lines.Split(scanLines)
	var dump []byte
	flush := func() (err error) {
		if len(dump) > 0 {
			err, dump = each(dump), nil
		}
		return err
	}
	for number := 1; lines.Scan(); number++ {
		text, _, _ := strings.Cut(lines.Text(), "#")
		offset := uint64(0)
		match := dumpLine.FindStringSubmatch(text)
		if match != nil {
			offset, _ = strconv.ParseUint(match[1], 16, 32) // It matched.
		}
		inDump := match != nil && (offset == 0 || offset == uint64(len(dump)))
		switch {
		case inDump:
			text = dumpBytes.FindString(match[2])
		case tcpdumpLine.MatchString(text):
			text = ""
		case len(dump) > 0 && strings.TrimSpace(text) == fmt.Sprintf("%08x", len(dump)): // hexdump's last line
			text = ""
		}
		data, err := ParseHex(text)
		if err != nil {
			return cmp.Or(flush(), error(HexError{fmt.Errorf("it is neither pcap nor pcapng, and in line %d %w", number, err)}))
		}
		if !inDump || offset == 0 {
			err = flush()
		}
		if dump = append(dump, data...); !inDump && err == nil {
			err = flush()
		}
		if err != nil {
			return err
		}
	}
	if errors.Is(lines.Err(), bufio.ErrTooLong) {
		return HexError{errors.New("it is neither pcap, pcapng nor hex")}
	}
	return cmp.Or(lines.Err(), flush())
}

// scanLines also ends a line at a lone carriage return.
func scanLines(data []byte, atEOF bool) (advance int, line []byte, err error) {
	if i := bytes.IndexAny(data, "\r\n"); i >= 0 && i+1 < len(data) && data[i] == '\r' && data[i+1] != '\n' {
		return i + 1, data[:i], nil
	}
	return bufio.ScanLines(data, atEOF)
}
