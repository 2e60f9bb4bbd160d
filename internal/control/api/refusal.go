package api

import "fmt"

// Refusalf returns an [Error] with a formatted message.
func Refusalf(code ErrorCode, format string, args ...any) error {
	return &Error{Code: code, Message: fmt.Sprintf(format, args...)}
}
