// Package textfile reads text as people save it: any byte-order mark, UTF-16, a code page, any line ends.
package textfile

import (
	"bytes"
	"errors"
	"io"
	"io/fs"
	"os"
	"regexp"
	"strings"
	"unicode/utf8"

	"golang.org/x/net/html/charset"
	"golang.org/x/text/encoding"
	"golang.org/x/text/encoding/charmap"
	"golang.org/x/text/encoding/unicode"
	"golang.org/x/text/encoding/unicode/utf32"

	"github.com/mcue/mcue/internal/base/problem"
)

// MaxSize is the limit on a configuration file, in bytes.
const MaxSize = 8 << 20

// ReadBytes reads a file of at most [MaxSize]. Its errors do not repeat the path.
func ReadBytes(path string) ([]byte, error) {
	file, err := os.Open(path)
	if err != nil {
		return nil, withoutPath(err)
	}
	defer file.Close()
	data, err := io.ReadAll(io.LimitReader(file, MaxSize+1))
	if err != nil {
		return nil, withoutPath(err)
	}
	if len(data) > MaxSize {
		return nil, errors.New("larger than the limit of 8 MiB")
	}
	return data, nil
}

func withoutPath(err error) error {
	if pathErr, ok := errors.AsType[*fs.PathError](err); ok {
		return pathErr.Err
	}
	return err
}

// Decode returns data as UTF-8 with "\n" line ends. Where the bytes do not show
// their encoding, it takes that of an XML declaration, else the named one, if any.
func Decode(file string, data []byte, named string, problems *problem.List) (text string, ok bool) {
	if declared := xmlEncoding.FindSubmatch(data[:min(len(data), 200)]); declared != nil {
		named = string(declared[1])
	}
	from := marked(data)
	if from == nil && !utf8.Valid(data) {
		from = unmarked(file, data, named, problems)
		if from == nil {
			return "", false
		}
	}
	if from != nil {
		data, _ = from.NewDecoder().Bytes(data) // Decoders replace what they cannot read.
	}
	if bytes.IndexByte(data, 0) >= 0 {
		problems.Errorf(problem.Place{File: file}, "is not a text file; save it as UTF-8 text")
		return "", false
	}
	// 0x1a is the end-of-file mark of old Windows tools.
	text = strings.TrimRight(strings.TrimLeft(string(data), "\ufeff"), "\x1a")
	return strings.NewReplacer("\r\r\n", "\n", "\r\n", "\n", "\r", "\n").Replace(text), true
}

var xmlEncoding = regexp.MustCompile(`^\s*<\?xml[^>]*\sencoding\s*=\s*["']([^"']+)`)

// marked recognises UTF-16 and UTF-32 by a byte-order mark, or by the zero that goes with a first ASCII character.
func marked(data []byte) encoding.Encoding {
	switch {
	case bytes.HasPrefix(data, []byte{0xff, 0xfe, 0, 0}) || bytes.HasPrefix(data, []byte{0, 0, 0xfe, 0xff}):
		return utf32.UTF32(utf32.BigEndian, utf32.UseBOM)
	case len(data) < 2:
		return nil
	case bytes.HasPrefix(data, []byte{0xff, 0xfe}) || (data[0] != 0 && data[1] == 0):
		return unicode.UTF16(unicode.LittleEndian, unicode.IgnoreBOM)
	case bytes.HasPrefix(data, []byte{0xfe, 0xff}) || (data[0] == 0 && data[1] != 0):
		return unicode.UTF16(unicode.BigEndian, unicode.IgnoreBOM)
	}
	return nil
}

// unmarked finds the code page of text that is not UTF-8. It guesses only Windows-1252, and says so.
func unmarked(file string, data []byte, named string, problems *problem.List) encoding.Encoding {
	at := problem.Place{File: file, Line: firstInvalidLine(data)}

	if named != "" {
		from, name := charset.Lookup(named)
		if from == nil {
			problems.Errorf(at, "the encoding %q is unknown; save the file as UTF-8", named)
			return nil
		}
		if !strings.HasPrefix(name, "utf-") { // The bytes have already shown a claim of Unicode to be wrong.
			return from
		}
	}
	text, _ := charmap.Windows1252.NewDecoder().Bytes(data)
	if notWestern.Match(text) {
		problems.Errorf(at, "the text is not UTF-8, and its code page cannot be told; save the file as UTF-8")
		return nil
	}
	problems.Warnf(at, "encoding-guessed",
		"the text is not UTF-8, so it was read as Windows-1252, as in %q; if that is wrong, save the file as UTF-8",
		accentedWord.Find(text))
	return charmap.Windows1252
}

// firstInvalidLine returns the number of the first line that is not UTF-8.
func firstInvalidLine(data []byte) (number int) {
	for line := range bytes.Lines(data) {
		number++
		if !utf8.Valid(line) {
			break
		}
	}
	return number
}

var (
	// notWestern matches what other scripts and code pages, or stray UTF-8, look like when read as Windows-1252.
	notWestern   = regexp.MustCompile(`[^\x00-\x7f]{3}|[ÃÂï][^\x00-\x7f]|[\x{80}-\x{9f}\x{fffd}]|[a-z][¢-³¹¼-¾†‡‰ˆ‹›„‚ƒ][a-z]`)
	accentedWord = regexp.MustCompile(`[A-Za-z]{0,20}[^\x00-\x7f]\pL{0,20}`)
)

// Read reads and decodes a file. One that cannot be read is reported at the place that names it.
func Read(path, encoding string, namedAt problem.Place, problems *problem.List) (text string, ok bool) {
	data, err := ReadBytes(path)
	if err != nil {
		problems.Errorf(namedAt, "cannot read %s: %v", path, err)
		return "", false
	}
	return Decode(path, data, encoding, problems)
}
