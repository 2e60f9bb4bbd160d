package provision

import (
	"crypto/sha256"
	"fmt"
	"strings"
	"unicode"

	"github.com/mcue/mcue/internal/base/uri"
)

// fileStem makes a name from the user part of an ID that is safe on any file system, a USB stick's included.
func fileStem(id string) string {
	const longest = 40
	user := uri.UserPart(id)
	stem := []rune(strings.Map(func(r rune) rune {
		if unicode.IsLetter(r) || unicode.IsDigit(r) || strings.ContainsRune("-+.", r) {
			return unicode.ToLower(r)
		}
		return '_'
	}, strings.TrimLeft(user, ".-")))
	if len(stem) == 0 {
		return "_"
	}
	return string(stem[:min(len(stem), longest)])
}

// fileStems returns a name for each item. It adds a hash of the ID to the names that would otherwise be the same.
func fileStems[T any](items []T, id func(*T) string) []string {
	stems := make([]string, len(items))
	uses := make(map[string]int)
	for i := range items {
		stems[i] = fileStem(id(&items[i]))
		uses[stems[i]]++
	}
	for i, stem := range stems {
		if uses[stem] > 1 {
			stems[i] += "~" + shortHash(id(&items[i]))
		}
	}
	return stems
}

// secretName names the file of an ID's secret. It always has a hash, so it stays the same however the rest of the fleet changes.
func secretName(id string) string { return fileStem(id) + "-" + shortHash(id) }

func shortHash(text string) string {
	sum := sha256.Sum256([]byte(text))
	return fmt.Sprintf("%x", sum[:8])
}
