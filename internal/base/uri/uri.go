// Package uri takes apart the URIs by which users and groups are known.
package uri

import "strings"

// UserPart returns what stands between the scheme and the domain, which is engine1 in sip:engine1@fire.example.
// It is empty if there is no scheme.
func UserPart[T ~string](id T) string {
	_, address, _ := strings.Cut(string(id), ":")
	user, _, _ := strings.Cut(address, "@")
	return user
}
