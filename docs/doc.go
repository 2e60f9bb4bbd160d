// Package docs holds the manual. Its tests hold the manual against the code, and check its links.
package docs
