cmake_minimum_required(VERSION 3.10)

# Releases set the version in package.json, as for every other package.
file(STRINGS "${CMAKE_CURRENT_LIST_DIR}/package.json" version_line REGEX "^  \"version\"")
string(REGEX MATCH "[0-9]+\\.[0-9]+\\.[0-9]+" version "${version_line}")
project(flight_companion VERSION ${version} LANGUAGES C)

include(CMakePackageConfigHelpers)
include(GNUInstallDirs)

file(GLOB sources "${CMAKE_CURRENT_LIST_DIR}/src/*.c")
# Static, and fit for a shared library of yours. The structs may grow, so a program keeps the code of its headers.
add_library(flight_companion STATIC ${sources})
add_library(flight_companion::fdr ALIAS flight_companion)
set_target_properties(flight_companion PROPERTIES C_STANDARD 11 POSITION_INDEPENDENT_CODE ON EXPORT_NAME fdr)
target_include_directories(flight_companion PUBLIC
  "$<BUILD_INTERFACE:${CMAKE_CURRENT_LIST_DIR}/include>" "$<INSTALL_INTERFACE:${CMAKE_INSTALL_INCLUDEDIR}>")
# colcon and plain cmake choose no build type, which would leave `publish` several times slower.
target_compile_options(flight_companion PRIVATE "$<$<CONFIG:>:-O2>")
# glibc before 2.28 keeps pthread_atfork there.
target_link_libraries(flight_companion PRIVATE -pthread)

set(cmake_dir "${CMAKE_INSTALL_LIBDIR}/cmake/flight_companion")
install(TARGETS flight_companion EXPORT flight_companion ARCHIVE DESTINATION "${CMAKE_INSTALL_LIBDIR}")
install(DIRECTORY include/ DESTINATION "${CMAKE_INSTALL_INCLUDEDIR}")
install(EXPORT flight_companion NAMESPACE flight_companion:: FILE flight_companionConfig.cmake DESTINATION "${cmake_dir}")
write_basic_package_version_file("${PROJECT_BINARY_DIR}/flight_companionConfigVersion.cmake" COMPATIBILITY AnyNewerVersion)
install(FILES "${PROJECT_BINARY_DIR}/flight_companionConfigVersion.cmake" DESTINATION "${cmake_dir}")

# Its paths are relative to itself, so it stays right under `cmake --install --prefix`.
file(RELATIVE_PATH include_from_pc "${CMAKE_INSTALL_FULL_LIBDIR}/pkgconfig" "${CMAKE_INSTALL_FULL_INCLUDEDIR}")
configure_file(flight-companion.pc.in flight-companion.pc @ONLY)
install(FILES "${PROJECT_BINARY_DIR}/flight-companion.pc" DESTINATION "${CMAKE_INSTALL_LIBDIR}/pkgconfig")
