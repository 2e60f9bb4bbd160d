package sipflow

import (
	"regexp"
	"strings"
)

var expiresParameter = regexp.MustCompile(`(?i);\s*expires\s*=\s*(\d+)`)

// ContactExpires returns the seconds in a Contact's expires parameter, or "" if it has none (RFC 3261 10.2.1.1).
// A parameter inside the angle brackets belongs to the URI, and does not count.
func ContactExpires(contact string) string {
	before, bracketed, _ := strings.Cut(contact, "<")
	_, after, _ := strings.Cut(bracketed, ">")
	if match := expiresParameter.FindStringSubmatch(before + after); match != nil {
		return match[1]
	}
	return ""
}
